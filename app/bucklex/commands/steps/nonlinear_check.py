"""The nonlinear part of `bucklex verify`."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path

from bucklex.analysis.nonlinear.load_path import DEFAULT_IMPERFECTION, check_load_paths
from bucklex.analysis.nonlinear.records import NonlinearCheck
from bucklex.analysis.not_computed import computed
from bucklex.analysis.solution import Solution, solve_linear
from bucklex.case.combinations import linear_only
from bucklex.case.tables.settings import Nonlinear
from bucklex.discretization.density import NO_GREY
from bucklex.discretization.discretize import discretize
from bucklex.errors import InputError
from bucklex.model.derived import DerivedModel
from bucklex.model.model import Model
from bucklex.runtime.parallel import on_root
from bucklex.store import folder, ledger

log = logging.getLogger(__name__)

# By dimension. The path takes some hundred factorizations: up to here, minutes in all.
_SMALL_DOFS = {2: 400_000, 3: 100_000}
_NO_MODE = "there is no buckling mode to take as the imperfection"


def require_nonlinear_check(model: Model) -> None:
    """Refuses what shows without solving."""
    if reason := _obstacle(model, asked=True) if model.case.buckling.modes else _NO_MODE:
        raise _refusal(reason)


def nonlinear_check(
    solution: Solution, path: Path, wanted: bool | None, imperfection: float | None
) -> NonlinearCheck | None:
    """Follows the elastic load path of a black and white design, if that is wanted."""
    model = solution.model
    asked = bool(wanted or imperfection or model.case.nonlinear)
    reason = _obstacle(model, asked) if solution.modes else _NO_MODE
    if wanted and reason:
        raise _refusal(reason)
    on_root(lambda: ledger.remove(path / folder.PATH_PICTURE))
    if wanted is False:
        return None
    if reason:
        log.info("There is no nonlinear check: %s.", reason)
        return None
    if any(load.follow for load in model.case.load):
        log.warning("On the load path a pressure keeps its direction, which may overrate it.")
    log.info("Following the load path, which can take minutes. --no-nonlinear leaves it out.")
    table = model.case.nonlinear or Nonlinear()
    size = imperfection or table.imperfection or DEFAULT_IMPERFECTION * float(model.extent.max())
    with ExitStack() as cleanup:
        if model.element == "incompatible":
            log.info("Incompatible elements are linear, so the load path takes quadratic ones.")
            solution = _on_quadratic_cells(solution, cleanup)
        least = (model.case.optimize[-1].min_load_factor if model.case.optimize else None) or 0
        findings = check_load_paths(computed(solution.buckling), table.steps, size, least)
    if model.case.output.pictures:
        on_root(lambda: _draw(path, findings))
    return findings


def _refusal(reason: str) -> InputError:
    return InputError(f"--nonlinear: {reason}. Leave it out.")


def _obstacle(model: Model, asked: bool) -> str | None:
    others = [f"the extension's {name}" for name in model.terms.of("material", "prestress")]
    if key := next(iter([*linear_only(model.case), *others]), None):
        return f"large deflection does not take {key}"
    growth = 2**model.dimension if model.element == "incompatible" else 1
    if not asked and model.dofs * growth > _SMALL_DOFS[model.dimension]:
        size = f"{model.dofs * growth:,} unknowns"
        return f"it would have about {size}, which takes long. Ask for it with --nonlinear"
    return None


def _on_quadratic_cells(solution: Solution, cleanup: ExitStack) -> Solution:
    finer = DerivedModel(solution.model, element="quadratic").solved_by("direct", "auto")
    density = finer.cells_from_original(solution.nominal_density)
    return solve_linear(cleanup.enter_context(closing(discretize(finer))), density, NO_GREY)


def _draw(path: Path, findings: NonlinearCheck) -> None:
    from bucklex.report.pictures.charts import path_figure
    from bucklex.report.pictures.figures import save_picture

    save_picture(path / folder.PATH_PICTURE, lambda: path_figure(findings))
