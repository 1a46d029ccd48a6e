"""The check of a plane-stress design against buckling out of its plane."""

import logging

from bucklex.analysis.buckling.out_of_plane import out_of_plane_modes
from bucklex.analysis.solution import Solution
from bucklex.diagnostics.words import doubt_of_the_sheet
from bucklex.errors import Collapse, SolverError
from bucklex.jsonlike import Json

log = logging.getLogger(__name__)


def out_of_plane_metrics(solution: Solution) -> Json:
    """To add to a summary or to its part. Nothing, unless the case asks for the check."""
    model = solution.model
    if not model.case.buckling.out_of_plane:
        return {}
    found: Json = {"load_factors": [], "certified": False}
    if model.terms.of("material") or model.terms.law:
        found["unchecked"] = "an extension's material has no known bending stiffness"
    elif model.has_links:
        found["unchecked"] = "ties and rigid bodies act in the plane only"
    elif model.material.poisson is None:
        found["unchecked"] = "an anisotropic sheet has no known bending stiffness"
    else:
        try:
            with solution.discretization.clock.phase("out of plane"):
                modes = out_of_plane_modes(solution.linear, max(model.case.buckling.modes, 1))
            found = {"load_factors": modes.factors.tolist(), "certified": modes.certified}
        except SolverError as error:
            found["collapse" if isinstance(error, Collapse) else "unchecked"] = str(error)[:-1]
    return {"out_of_plane": found}


def warn_of_the_sheet(metrics: Json) -> None:
    """`metrics` are the summary's. Those of its part count, if it has one."""
    if doubt := doubt_of_the_sheet(metrics.get("part") or metrics):
        log.warning(
            "%s If something else holds the sheet flat, set buckling.out_of_plane = false.",
            doubt.text,
        )
