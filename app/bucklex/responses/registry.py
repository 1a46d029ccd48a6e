"""The responses by name."""

from bucklex.case.schema import Case
from bucklex.errors import InputError
from bucklex.model.terms import Terms, missing_from_extensions
from bucklex.responses.compliance import Compliance
from bucklex.responses.eigenvalue import LowestEigenvalue
from bucklex.responses.integral import Integral
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.response import Response
from bucklex.responses.stress import PeakStress
from bucklex.responses.volume import Volume

# One that is added here can be named in minimize, maximize, at_most and at_least, and in a Problem.
BUILT_IN: dict[str, Response] = {
    "volume": Volume(),
    "compliance": Compliance(),
    "buckling": LoadFactor(),
    "stress": PeakStress(),
}


def responses_of(terms: Terms) -> dict[str, Response]:
    """The built-in ones, and those of the extensions."""
    return BUILT_IN | added_by(terms)


def added_by(terms: Terms) -> dict[str, Response]:
    integrals: dict[str, Response] = {name: Integral(name) for name in terms.of("response")}
    return integrals | {name: LowestEigenvalue(name) for name in terms.of("eigenvalue")}


def require_responses(case: Case, terms: Terms) -> None:
    added = added_by(terms)
    if ours := sorted(BUILT_IN.keys() & added.keys()):
        raise InputError(f"the extension's {ours[0]} has a built-in response's name. Rename it.")
    for number, stage in enumerate(case.optimize, start=1):
        for name in sorted(stage.responses - BUILT_IN.keys() - added.keys()):
            raise missing_from_extensions(f"optimize[{number}]", name, list(added))
