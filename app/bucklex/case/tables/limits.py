"""The limits of a stage, and the responses that they bound."""

from typing import NamedTuple

RESPONSE_OF_LIMIT = {
    "max_volume": "volume",
    "max_compliance": "compliance",
    "max_compliance_ratio": "compliance",
    "min_load_factor": "buckling",
    "max_stress": "stress",
}
KEYED_RESPONSES = frozenset(RESPONSE_OF_LIMIT.values())
RESPONSE_OF_LIMIT |= {"max_mass": "mass", "min_frequency": "frequency"}
DISPLACEMENT = "displacement."  # With a probe's name after it, this names a response.
ULTIMATE = "min_ultimate_factor"
ESTIMATE = "ultimate_estimate"  # The response that stands for the ultimate factor in a stage.
SURFACE_FRACTION_LIMITS = ("mirror", "extrude", "overhang", "draw")
OF_THE_PART = (ULTIMATE, "min_size", *SURFACE_FRACTION_LIMITS)  # No model is judged by these.


def response_of_limit(key: str) -> str:
    """The response under a key like "max_stress", "max_displacement.tip" or "at_most.heat"."""
    table, _, name = key.partition(".")
    return DISPLACEMENT + name if table == "max_displacement" else RESPONSE_OF_LIMIT.get(key, name)


class Limit(NamedTuple):
    key: str
    response: str
    value: float
    is_upper: bool

    @property
    def is_relative(self) -> bool:
        """Whether the limit is a multiple of the value of the stage's first design."""
        return self.key == "max_compliance_ratio"
