"""The metrics of a solution: its responses, its peak stress, and what buckling does not show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bucklex.analysis.buckling.load_factors import reversed_factor
from bucklex.analysis.buckling.out_of_plane import Folding, obstacle_to_folding
from bucklex.analysis.reactions import reactions_of
from bucklex.analysis.solution import NOT_COMPUTED, Solution, computed
from bucklex.analysis.surface_stress import stress_by_material
from bucklex.case.combinations import has_preload
from bucklex.case.tables.limits import KEYED_RESPONSES
from bucklex.errors import Collapse, SolverError
from bucklex.model.layout import Layout
from bucklex.model.singular import near_singular_nodes, singular_nodes
from bucklex.responses.registry import BUILT_IN, added_by, responses_of
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.limits import reported
from bucklex.responses.results.records import LoadCaseMetrics, Metrics, OutOfPlane
from bucklex.runtime.parallel import (
    RootOnly,
    from_root,
    global_max,
    global_sum,
    kept_on_root,
    on_root,
)
from bucklex.solvers.pencil import Modes

_FAR_SOONER = 20
_HARMLESS = 1.05  # A singular peak that is no higher than this, beside the highest real one.


def metrics_of(solution: Solution) -> Metrics:
    """The responses of a solution, before any limit is judged."""
    model, responses = solution.model, responses_of(solution.model)
    by_case: Sequence[Modes] = [solution.modes] * len(solution.load_cases)
    if (buckling := solution.buckling) is not NOT_COMPUTED:
        by_case = buckling.by_case
    cases = {
        case.name: LoadCaseMetrics(
            compliance=case.compliance,
            load_factors=modes.factors.tolist(),
            certified=modes.certified,
            probes={name: model.probed(name, case.displacement).tolist() for name in model.probes},
        )
        for case, modes in zip(solution.load_cases, by_case, strict=True)
    }
    if not (model.case.nonlinear or model.floating):  # They balance in a frame that moves.
        for case in solution.load_cases:
            reactions, imbalance = reactions_of(solution.linear, case)
            cases[case.name] = replace(cases[case.name], reactions=reactions, imbalance=imbalance)
    first = next(iter(cases.values()))
    in_stages = {name for stage in model.case.optimize for name in stage.responses}
    further = dict.fromkeys([*added_by(model.terms), *sorted(in_stages - KEYED_RESPONSES)])
    metrics = Metrics(
        volume_fraction=reported(responses["volume"].value(solution)),
        mass=reported(BUILT_IN["mass"].value(solution)) if model.sections.has_density else None,
        compliance=solution.compliance,
        load_factors=solution.modes.factors.tolist(),
        certified=solution.modes.certified,
        probes=first.probes,
        reactions=first.reactions,
        imbalance=first.imbalance,
        max_stress=reported(responses["stress"].value(solution)),
        responses={name: reported(responses[name].value(solution)) for name in further},
        cases=cases if any(action.case for action in model.case.actions) else {},
    )
    if (stresses := solution.von_mises) is NOT_COMPUTED:
        return metrics
    return _with_stress_of_cases(metrics, list(map(global_max, stresses)))


def _with_stress_of_cases[M: Metrics](metrics: M, peaks: Sequence[float]) -> M:
    if not metrics.cases:
        return metrics
    by_name = dict(zip(metrics.cases, peaks, strict=True))
    cases = {name: replace(case, max_stress=by_name[name]) for name, case in metrics.cases.items()}
    return replace(metrics, cases=cases, max_stress_case=max(by_name, key=by_name.__getitem__))


def with_strength[M: Metrics](metrics: M, solution: Solution, *, reversal: bool = True) -> M:
    """Adds the stress at buckling, and the load cases whose opposite buckles it far sooner."""
    return replace(
        metrics,
        buckling_stress=_buckling_stress(solution),
        reversed_load_factors=_reversed_load_factors(solution) if reversal else {},
    )


def out_of_plane_of(solution: Solution) -> OutOfPlane | None:
    """The load factors of a sheet out of its plane, if the case asks for that check."""
    model = solution.model
    if not model.case.buckling.out_of_plane:
        return None
    if obstacle := obstacle_to_folding(model):
        return OutOfPlane(unchecked=obstacle)
    try:
        modes = Folding(solution.linear, max(model.case.buckling.modes, 1)).modes
    except Collapse as error:
        return OutOfPlane(collapse=str(error)[:-1])
    except SolverError as error:
        return OutOfPlane(unchecked=str(error)[:-1])
    return OutOfPlane(load_factors=modes.factors.tolist(), certified=modes.certified)


def _buckling_stress(solution: Solution) -> float | None:
    """The stress at the lowest factor, where that mode has its strain energy.

    With a preload, only the growth from there is scaled. It is None unless there is one yield
    stress to compare it with.
    """
    model, buckling, statics = solution.model, solution.buckling, solution.linear
    strength, *others = {m.yield_stress for m in model.case.used_materials.values()}
    if others or not strength or buckling is NOT_COMPUTED or not buckling.modes:
        return None
    case, factor = statics.load_cases[buckling.governing_case], buckling.lowest_factor
    stresses = factor * statics.von_mises[buckling.governing_case]
    if has_preload(model.case) and not any(load.is_thermal for load in model.case.load):
        u = case.displacement + (factor - 1) * statics.by_loading[case.name].displacement
        stresses = solution.discretization.stress(case.name).von_mises(solution.design, u)
    energies = solution.cell_energies(buckling.modes.vectors[:, 0])
    return global_sum(energies * stresses) / global_sum(energies)


def _reversed_load_factors(solution: Solution) -> dict[str, float]:
    """Upper bounds of the factors of those reversed load cases that buckle far sooner."""
    case, buckling = solution.model.case, solution.buckling
    if buckling is NOT_COMPUTED:
        return {}
    needed = case.optimize[-1].min_load_factor if case.optimize else None
    harmless = min(buckling.lowest_factor / _FAR_SOONER, needed or np.inf)
    factors = {name: reversed_factor(solution.linear, name) for name in case.load_cases}
    return {name: factor for name, factor in factors.items() if factor < harmless}


def with_peak_stress[M: Metrics](
    metrics: M,
    solution: Solution,
    fields: RootOnly[Fields],
    *,
    only_raises: bool = False,
    judged: RootOnly[np.ndarray] | None = None,
) -> M:
    """Adds the peak of a black and white design, and puts the nodal stress into the fields.

    With `only_raises`, the stress of a cell stands where that is the higher. `judged` has the
    fraction of each node's stress that counts.
    """
    model, whole = solution.model, stress_by_material(solution)
    by_material = kept_on_root(
        lambda: {key: s * judged.value for key, s in whole.value.items()} if judged else whole.value
    )
    by_case = kept_on_root(lambda: np.max(list(by_material.value.values()), axis=0))
    stress = kept_on_root(lambda: by_case.value.max(axis=0))
    highest = from_root(lambda: by_case.value.max(axis=1))
    if only_raises:
        highest = np.maximum(highest, list(map(global_max, computed(solution.von_mises))))
    if len(model.case.used_materials) > 1:
        peaks = from_root(lambda: {key: float(s.max()) for key, s in by_material.value.items()})
        metrics = replace(metrics, max_stress_by_material=peaks)
    solid = model.cells.gather(solution.design.solid_cells())
    on_root(lambda: fields.value.point_values.update(stress=stress.value))
    peaked = from_root(lambda: _with_peak(metrics, model.layout, solid, stress.value))
    if judged:
        unfaded = from_root(lambda: max(float(s.max()) for s in whole.value.values()))
        peaked = replace(peaked, max_stress_singular=None, max_regular_stress=float(highest.max()))
        peaked = replace(peaked, singular_stress=unfaded if unfaded > highest.max() else None)
    return _with_stress_of_cases(replace(peaked, max_stress=float(highest.max())), highest.tolist())


def _with_peak[M: Metrics](metrics: M, layout: Layout, solid: np.ndarray, stress: np.ndarray) -> M:
    mesh, peak = layout.mesh, int(stress.argmax())
    singular = singular_nodes(layout, solid)
    near = near_singular_nodes(mesh, singular)
    kind = next((kind for masks in (singular, near) for kind in masks if masks[kind][peak]), None)
    regular = float(stress[~np.logical_or.reduce(list(near.values()))].max(initial=0))
    if not kind or stress[peak] <= _HARMLESS * regular:
        kind, regular = None, float(stress[peak])
    return replace(
        metrics,
        max_stress_at=mesh.points[peak].tolist(),
        max_stress_singular=kind,
        max_regular_stress=regular or None,
    )
