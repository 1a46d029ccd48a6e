"""The responses by name."""

from bucklex.case.combinations import lacking_density, limited_probes
from bucklex.case.schema import Case
from bucklex.case.tables.limits import DISPLACEMENT, ESTIMATE, KEYED_RESPONSES
from bucklex.errors import InputError
from bucklex.model.fading import uses_all_its_volume
from bucklex.model.model import Model
from bucklex.model.terms import Terms, missing_from_extensions
from bucklex.responses.compliance import Compliance
from bucklex.responses.displacement import ProbeDisplacement
from bucklex.responses.eigenvalue import LowestEigenvalue
from bucklex.responses.frequency import Frequency
from bucklex.responses.integral import Integral
from bucklex.responses.load_factor import LoadFactor
from bucklex.responses.mass import Mass
from bucklex.responses.response import Response
from bucklex.responses.stress import PeakStress
from bucklex.responses.ultimate import UltimateEstimate
from bucklex.responses.volume import Volume

# One that is added here can be named in minimize, maximize, at_most and at_least, and in a Problem.
BUILT_IN: dict[str, Response] = {
    "volume": Volume(),
    "compliance": Compliance(),
    "buckling": LoadFactor(),
    "stress": PeakStress(),
    "mass": Mass(),
    "frequency": Frequency(),
    ESTIMATE: UltimateEstimate(),
}


def responses_of(model: Model) -> dict[str, Response]:
    """The model's built-in responses, and those of its extensions, which may take their names."""
    has_density = model.sections.has_density
    ours = {name: r for name, r in BUILT_IN.items() if has_density or not r.needs_density}
    named = (name for stage in model.case.optimize for name in stage.responses)
    for name in (*named, *(DISPLACEMENT + probe for probe in model.probes)):
        if name.startswith(DISPLACEMENT):
            ours[name] = ProbeDisplacement(name.removeprefix(DISPLACEMENT))
    return ours | added_by(model.terms)


def responses_to_optimize(model: Model) -> dict[str, Response]:
    """Those of the model, with a volume that cannot fall away under the design's own weight."""
    held = {"volume": Volume(is_held=True)} if uses_all_its_volume(model) else {}
    return responses_of(model) | held


def added_by(terms: Terms) -> dict[str, Response]:
    integrals: dict[str, Response] = {name: Integral(name) for name in terms.of("response")}
    return integrals | {name: LowestEigenvalue(name) for name in terms.of("eigenvalue")}


def require_responses(case: Case, terms: Terms) -> None:
    added = added_by(terms)
    limited = (limit for s in case.optimize for limit in s.limits if "." not in limit.key)
    if ours := sorted((KEYED_RESPONSES | {limit.response for limit in limited}) & added.keys()):
        raise InputError(f"the extension's {ours[0]} has a built-in response's name. Rename it.")
    limited_displacements = {DISPLACEMENT + name for name in limited_probes(case)}
    for number, stage in enumerate(case.optimize, start=1):
        for name in sorted(
            stage.responses - added.keys() - limited_displacements - {stage.objective}
        ):
            if name not in BUILT_IN and name in terms.fields:
                raise InputError(
                    f"optimize[{number}]: {name} is a field, and not one number. Name a function "
                    f'under @extension.response, such as a state.mean of state.field("{name}").'
                )
            if name not in BUILT_IN:
                raise missing_from_extensions(f"optimize[{number}]", name, list(added))
            if BUILT_IN[name].needs_density and (key := lacking_density(case)):
                raise InputError(f"optimize[{number}]: {name} needs {key}. Add it.")
