"""The default course of a density stage, from a soft, coarse layout to a crisp, fine design."""

from math import prod

from bucklex.case.combinations import moves_supports
from bucklex.case.facts import Facts
from bucklex.case.schema import Case, variant
from bucklex.case.tables.schedule import Schedule
from bucklex.case.tables.stage import Stage
from bucklex.case.tables.values import Keys
from bucklex.case.tables.where import AXES

_LEAST_ITERATIONS = 100  # With fewer, the schedules would rise faster than a design can follow.
# At an exponent of 3, grey of density d and width h bends as well as solid of width d h.
_PENALTY_IN_BENDING = 5.0
_LEAST_COARSE_CELLS, _LEAST_ACROSS = 2500, 6
_ITERATIONS_FOR_WALLS = 150
_CELL_PENALTY = Schedule(start=3, end=6, step=0.5, every=10, after=45)
_COARSE_UNIT_CELL = 1200


def has_default_course(stage: Stage, case: Case, is_shell: bool) -> bool:
    """Whether the stage leaves its schedules to the run. Shells and unit cells have their own."""
    is_free = "beta" not in stage.stated and stage.optimizer == "mma"
    is_plain = stage.method == "density" and not (is_shell or case.periodic)
    return is_free and is_plain and stage.iterations >= _LEAST_ITERATIONS


def planned_iterations(stage: Stage, dimension: int) -> int:
    """The strongest solid has thin walls, so finer cells serve it better than more steps."""
    is_on_course = stage.method == "density" and (stage.widen or "beta" not in stage.stated)
    is_open = is_on_course and stage.optimizer == "mma" and "iterations" not in stage.stated
    is_short = is_open and dimension == 3 and stage.objective in ("buckling", "ultimate")
    return _ITERATIONS_FOR_WALLS if is_short else stage.iterations


def default_course(stage: Stage, case: Case) -> Keys:
    """The schedules, which reach their last values after six sevenths of the iterations."""

    def rising(start: float, end: float, after: float, every: float, **rise: float) -> Schedule:
        timing = {"after": after * stage.iterations, "every": every * stage.iterations}
        steps = {name: round(value) for name, value in timing.items()}
        return Schedule.model_validate({"start": start, "end": end, **steps, **rise})

    keys: Keys = {
        "beta": rising(0.5, 32, 0.47, 0.035, factor=2**0.5),
        "ks": rising(25, 100, 0.75, 0.07, factor=2),
        "stress_norm": rising(10, 40, 0.5, 0.2, factor=2),
    }
    if stage.min_size:  # Under a soft projection, thin members would form and then break.
        keys["beta"] = rising(2, 32, 0.35, 0.07, factor=2**0.5)
    favours_grey = stage.follows_modes and not stage.max_stress  # A stress limit penalizes grey.
    if favours_grey and case.design.penalty == type(case.design)().penalty:
        # A lightest design leans on grey members, which would break under a sharp projection.
        after = 0.47 if stage.is_lightest else 0.68
        keys["penalty"] = rising(case.design.penalty, _PENALTY_IN_BENDING, after, 0.02, step=0.25)
    return keys


def unit_cell_course(stage: Stage, case: Case) -> Keys:
    """Grey resists buckling so well that a unit cell gives it up only under steeper schedules.

    Under the highest penalty from the start, a coarse grid finds its walls before the projection
    can break them. A fine one would stand still among the local modes of its grey.
    """
    keys: Keys = {
        "beta": Schedule(start=2, end=32, factor=2**0.5, every=10, after=30),
        "ks": Schedule(start=25, end=50, factor=2, after=100),
        "iterations": 160,
    }
    if "penalty" in stage.stated or case.design.penalty != _CELL_PENALTY.start:
        return keys
    cells = case.mesh.cells or ()
    if len(cells) == 2 and prod(cells) <= _COARSE_UNIT_CELL:
        return keys | {"penalty": _CELL_PENALTY.last, "widen": 1}
    return keys | {"penalty": _CELL_PENALTY}


def default_widening(stage: Stage, case: Case, facts: Facts) -> int:
    """A stage that starts from nothing finds its layout on the coarsest cells that resolve it."""
    is_first = stage is case.optimize[0] and not case.design.has_a_start_to_store
    is_open = not ({"filter_radius", "min_size", "coarsen", "filter"} & stage.stated.keys())
    if not (is_first and is_open) or case.nonlinear or facts.extension_names:
        return 1
    return widest(facts.cells, facts.cells_across, facts.dimension)


def widest(cells: int, across: int, dimension: int) -> int:
    """The most times that a grid with so many cells, in all and across, can be coarsened."""
    enough = (
        times
        for times in (4, 2)
        if cells >= _LEAST_COARSE_CELLS * times**dimension and across >= _LEAST_ACROSS * times
    )
    return next(enough, 1)


def may_use_symmetry(case: Case) -> bool:
    """Whether a resolved case has one stage that starts from nothing, and leaves that open."""
    if case.periodic or len(case.optimize) != 1 or not (stage := case.optimize[0]).widen:
        return False
    is_uneven = case.design.has_a_start_to_store or case.needs or moves_supports(case)
    return stage.symmetry is None and not is_uneven


def resolve_symmetry(case: Case, axes: list[str]) -> Case:
    """The case with those symmetries of its problem, but for one that its rule would break."""
    (stage,) = case.optimize
    ruled = AXES[stage.rule.axis] if stage.rule and stage.rule.sign else None
    symmetry = [axis for axis in axes if axis != ruled]
    return variant(case, optimize=[stage.stated | {"symmetry": symmetry}])
