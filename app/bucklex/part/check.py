"""The part's analysis: quadratic cells on its fitted mesh, with every limit judged."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from bucklex.analysis.buckling import locality
from bucklex.analysis.solution import NOT_COMPUTED, Solution, solve
from bucklex.case.tables.limits import ESTIMATE
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.errors import Collapse
from bucklex.model.derived import DerivedModel, on_part
from bucklex.model.layout import Layout
from bucklex.model.model import Model
from bucklex.model.singular import judged_fractions
from bucklex.part.part import Part
from bucklex.part.rules import judge_rules, with_manufacture
from bucklex.part.ultimate.check import WorstPath, ultimate_of_part
from bucklex.responses.results.fields import Fields, solution_fields
from bucklex.responses.results.limits import judge
from bucklex.responses.results.metrics import (
    metrics_of,
    out_of_plane_of,
    with_peak_stress,
    with_strength,
)
from bucklex.responses.results.records import LowestMode, Metrics, PartMetrics
from bucklex.responses.results.summary import DesignMetrics
from bucklex.responses.results.verdict import judged
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import RootOnly, from_root, kept_on_root

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CheckedPart:
    metrics: PartMetrics
    part: RootOnly[Part]
    fields: RootOnly[Fields]
    layout: RootOnly[Layout]
    path: RootOnly[WorstPath | None] = field(default_factory=lambda: RootOnly(None))
    is_draft: bool = False  # It lacks its ultimate load.


@contextmanager
def solved_part(design: Model, part: RootOnly[Part]) -> Iterator[Solution]:
    """Raises Collapse if the part does not carry its load."""
    model = DerivedModel(
        design, lambda layout: on_part(layout, part.value.mesh), element=design.quadratic_element
    ).solved_as_slender(once=True)
    if model.linear_solver != "direct":
        log.warning(
            "The part's %s unknowns are too many to factorize in this memory. Multigrid takes "
            "over, which can take hours. To avoid that, stop the run, and resume it with a "
            "part.cell_size above %.3g.",
            f"{model.dofs:,}",
            design.case.part.cell_size,
        )
    with closing(discretize(model)) as discretization:
        yield solve(discretization, np.ones(len(model.volumes)), NO_GREY)


def check_part(
    design: Model,
    part: RootOnly[Part],
    of_design: DesignMetrics,
    clock: Clock,
    *,
    is_draft: bool = False,
) -> CheckedPart:
    """Analyses and judges the part. Some limits refer to the metrics of its design.

    A draft that misses a limit is not followed to collapse.
    """
    try:
        with solved_part(design, part) as solution:
            checked = judge_part(design, part, solution, of_design)
        if is_draft and not checked.metrics.feasible:
            return replace(checked, is_draft=True)
        with clock.phase("ultimate"):  # The factorization is freed by now.
            return with_ultimate(design, checked)
    except Collapse as error:
        metrics = _with_shape(Metrics(collapse=str(error).rstrip(".")), design, part)
    fields = kept_on_root(
        lambda: Fields(part.value.mesh, np.ones(len(part.value.mesh.cells)), is_part=True)
    )
    return CheckedPart(metrics, part, fields, kept_on_root(lambda: design.layout))


def with_ultimate(design: Model, checked: CheckedPart) -> CheckedPart:
    metrics, path = ultimate_of_part(design, checked.part, checked.metrics)
    return replace(checked, metrics=metrics, path=path, is_draft=False)


def judge_part(
    design: Model, part: RootOnly[Part], solution: Solution, of_design: DesignMetrics
) -> CheckedPart:
    """Judges all but the ultimate load."""
    model, stage, solved = solution.model, design.case.optimize[-1], solution_fields(solution)
    fields = kept_on_root(lambda: replace(solved.value, is_part=True))
    metrics = with_strength(_with_shape(metrics_of(solution), design, part), solution)
    metrics = replace(
        metrics,
        dofs=model.dofs,
        probes={name: metrics.probes.get(name) for name in design.probes},
        responses={name: x for name, x in metrics.responses.items() if name != ESTIMATE},
        out_of_plane=out_of_plane_of(solution),
        lowest_mode=_lowest_mode(solution, fields),
    )
    known = {"volume": metrics.volume_fraction}
    if solution.von_mises is not NOT_COMPUTED:
        counted = kept_on_root(
            lambda: judged_fractions(model.layout, part.value.free, design.layout.mesh)
        )
        metrics = with_peak_stress(metrics, solution, fields, judged=counted)
        known["stress"] = metrics.max_stress or 0
    verdicts = judge(stage.limits, solution, of_design.first_compliance, known)
    verdicts += from_root(lambda: judge_rules(part.value, stage, design.layout.mesh, metrics))
    metrics = judged(metrics, verdicts, of_design.local_buckling)
    return CheckedPart(metrics, part, fields, kept_on_root(lambda: model.layout))


def _with_shape(metrics: Metrics, design: Model, part: RootOnly[Part]) -> PartMetrics:
    def measured(part: Part) -> PartMetrics:
        fraction = part.volume / float(design.layout.volumes.sum())
        whole = PartMetrics(
            **vars(replace(metrics, volume_fraction=fraction)),
            bodies=part.bodies,
            cells=len(part.mesh.cells),
            notes=part.notes,
            cell_size=design.case.part.cell_size,
        )
        return with_manufacture(whole, part, design.case.optimize[-1], design.layout.mesh)

    return from_root(lambda: measured(part.value))


def _lowest_mode(solution: Solution, fields: RootOnly[Fields]) -> LowestMode | None:
    if not solution.modes:
        return None
    energies = solution.model.cells.gather(solution.cell_energies(solution.modes.vectors[:, 0]))

    def located() -> LowestMode:
        mesh, movement = fields.value.mesh, np.linalg.norm(fields.value.modes[0], axis=1)
        is_local = locality.extent(energies, mesh.volumes) < locality.LOCAL_EXTENT
        return LowestMode(is_local, mesh.points[movement.argmax()].tolist())

    return from_root(located)
