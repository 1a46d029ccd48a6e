"""Whether a stress limit is within reach at the surface, which voxels do not show."""

import logging
from contextlib import closing

from bucklex.case.schema import Case, variant
from bucklex.case.tables.settings import Solver
from bucklex.commands.steps.prepare import prepare
from bucklex.diagnostics.descriptions import Wording
from bucklex.diagnostics.reach import solve_solid
from bucklex.diagnostics.words import location_of_the_peak
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError, SolverError
from bucklex.model.singular import INNER_CORNER
from bucklex.responses.results.fields import solution_fields
from bucklex.responses.results.peak_stress import with_peak_stress
from bucklex.responses.results.records import Metrics

log = logging.getLogger(__name__)

_TIGHT = 0.6  # Of the limit. Taking material away often doubles a peak.


def is_stress_limit_tight(case: Case, limit: float) -> bool:
    """Analyses the full part as the optimized one will be, and warns if there is little room."""
    log.info("max_stress holds at the surface, so the full part is analysed on a fitted mesh too.")
    try:
        peak = _peak_of_the_solid(case)
    except (InputError, SolverError) as error:
        log.warning("It is not known whether max_stress is within reach: %s", error)
        return False
    kind, stress = peak.max_stress_singular, peak.max_stress or 0
    found = Wording(case.units).amount(stress, "stress") + location_of_the_peak(peak)
    if stress <= _TIGHT * limit:
        log.info("The peak stress at the full part's surface is %s.", found)
        return False
    remedy = "Lower the load"
    if kind:
        remedy = "Round that corner" if kind == INNER_CORNER else "Hold or load a larger face there"
    log.warning(
        "max_stress = %g %s: with all its material, the part has %s, and a lighter one will "
        "have more. %s, or raise the limit.",
        limit,
        "is OUT OF REACH" if stress > limit else "leaves little room",
        found,
        remedy,
    )
    return True


def _peak_of_the_solid(case: Case) -> Metrics:
    fitted = {"grid": "fitted", "cell_size": None, "element": "quadratic"}
    buckling = {"modes": 0, "solver": "auto"}
    case = variant(case, optimize=(), mesh=fitted, buckling=buckling, solver=Solver())
    with closing(discretize(prepare(case))) as discretization:
        solid = solve_solid(discretization)
        return with_peak_stress(Metrics(), solid, solution_fields(solid))
