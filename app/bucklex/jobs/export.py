"""`bucklex export`: a run's design as a shape."""

import logging
from pathlib import Path

import numpy as np

from bucklex.errors import InputError, SolverError
from bucklex.jobs.advice import warn_of_thin_members
from bucklex.model.build import build_mesh
from bucklex.model.layout import Layout
from bucklex.model.mesh import describe_box
from bucklex.model.placing import lay_out
from bucklex.model.simplices import signed_volumes
from bucklex.model.size import Room
from bucklex.output.console import reporting
from bucklex.output.export.body import Body, build_body
from bucklex.output.export.surfaces import write_dxf, write_stl, write_svg
from bucklex.output.export.volume_meshes import FittedModel, keys_beyond_inp, write_inp, write_msh
from bucklex.output.fields import read_design
from bucklex.output.files import replacing
from bucklex.output.inputs import read_stored_case
from bucklex.output.summary import doubt_about

log = logging.getLogger(__name__)

_FORMATS = (".stl", ".svg", ".dxf", ".msh", ".inp")


def export_design(run: Path, file: Path, *, quadratic: bool, overwrite: bool) -> None:
    suffix = file.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"{file}: its ending gives the format, and must be {', '.join(_FORMATS)}.")
    if file.exists() and not overwrite:
        raise InputError(f"{file} exists. Add --overwrite to replace it, or choose another name.")
    case = read_stored_case(run)
    layout = lay_out(case, build_mesh(case, Room(np.inf, 1, False, 0)))
    design = read_design(run, layout.mesh)
    if suffix in (".svg", ".dxf") and design.mesh.dimension == 3:
        raise InputError(f"{file}: an outline needs a 2D design. Export this one as .stl.")
    if suffix == ".inp" and (key := next(keys_beyond_inp(case), None)):
        raise InputError(f"{file}: an .inp cannot hold this case's {key}. Export it as .msh.")

    with reporting(quiet=False):
        if doubt := doubt_about(run):
            log.warning("%s", doubt)
        for_analysis = suffix in (".msh", ".inp")
        body = build_body(layout, design.density, for_analysis=for_analysis)
        if not case.periodic:
            body = _report_islands(body, layout, drop=for_analysis)
            warn_of_thin_members(layout.mesh, design.density)
        _report_fit(body, layout)
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            with replacing(file) as partial:
                if for_analysis:
                    quadratic = quadratic or case.mesh.element == "quadratic"
                    model = FittedModel(case, layout, body, quadratic)
                    (write_msh if suffix == ".msh" else write_inp)(partial, model)
                elif suffix == ".stl":
                    write_stl(partial, body.mesh, case.material.depth)
                elif suffix == ".svg":
                    write_svg(partial, body.mesh, case.title)
                else:
                    write_dxf(partial, body.mesh)
        except (OSError, SolverError) as error:
            cause = getattr(error.__cause__ or error, "strerror", error)
            raise InputError(f"cannot write {file}: {cause}. Choose another place.") from None
        if for_analysis and not quadratic:
            log.warning("Linear simplices overrate load factors. Add --quadratic to check those.")
        log.info("Wrote %s, with %.1f%% of the design's volume.", file, 100 * body.volume_ratio)


def _report_islands(body: Body, layout: Layout, drop: bool) -> Body:
    """Another solver could not hold them, so a mesh for analysis leaves them out."""
    mesh, pieces = body.mesh, body.mesh.pieces()
    supported = body.nodes_in(layout.grounded.any(axis=1))[mesh.cells].any(axis=1)
    floating = ~np.isin(pieces, pieces[supported])
    if not floating.any():
        return body
    if drop and floating.all():
        raise InputError("no material touches a support, so the design cannot be analysed.")
    volumes = signed_volumes(mesh.points, mesh.cells)
    share, largest = (
        volumes[floating].sum() / volumes.sum(),
        np.bincount(pieces, volumes * floating).argmax(),
    )
    log.warning(
        "Floating islands, which touch no support: %d, with %.2g%% of the volume; the largest is "
        "at %s. They are %s the file.",
        len(np.unique(pieces[floating])),
        100 * share,
        describe_box(mesh.points[np.unique(mesh.cells[pieces == largest])]),
        "left out of" if drop else "included in",
    )
    return (
        body.part(~floating)._replace(volume_ratio=body.volume_ratio * (1 - share))
        if drop
        else body
    )


def _report_fit(body: Body, layout: Layout) -> None:
    if abs(body.volume_ratio - 1) > 0.02:
        log.warning(
            "The shape has %.0f%% of the design's volume: the design is too grey or too coarse for "
            "a shape to match it. Optimize further, or use more cells.",
            100 * body.volume_ratio,
        )
    for number, load in enumerate(layout.loads, start=1):
        if load.nodes.any() and not body.nodes_in(load.nodes).any():
            log.warning(
                "load[%d] has no material under it, so the shape does not carry it.", number
            )
