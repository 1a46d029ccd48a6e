"""`bucklex export`: a run's part, as a shape or as a mesh for another solver."""

import logging
from collections.abc import Callable
from numbers import Integral
from pathlib import Path

import numpy as np

from bucklex.case.combinations import designs_thickness
from bucklex.case.schema import Case
from bucklex.case.tables.units import MILLIMETRES
from bucklex.case.tables.where import AXES
from bucklex.commands.steps.scope import on_root_alone
from bucklex.diagnostics.advice import warn_of_thin_members
from bucklex.diagnostics.words import verdict
from bucklex.errors import InputError
from bucklex.model.build import stored_layout
from bucklex.model.conditions.bolts import conditions_of
from bucklex.model.derived import part_layout
from bucklex.model.layout import Filling
from bucklex.model.resolve import resolve_on
from bucklex.part.build import build_part
from bucklex.part.export.inp import Deck, keys_beyond_inp
from bucklex.part.export.msh import write_msh
from bucklex.part.export.nodes import FittedModel
from bucklex.part.export.outlines import in_its_plane, write_dxf, write_svg
from bucklex.part.export.step import write_step
from bucklex.part.export.surfaces import sheet_thickness, write_3mf, write_stl
from bucklex.part.faceted import sized_shell, tiled_part
from bucklex.part.part import Part
from bucklex.report.console import reporting
from bucklex.responses.results.limits import volume_for
from bucklex.responses.results.records import Metrics
from bucklex.store import folder, ledger
from bucklex.store.fields import read_design
from bucklex.store.files import replacing, writing_for_user
from bucklex.store.inputs import read_stored_case, stored_unit
from bucklex.store.part_files import read_part
from bucklex.store.records import summary_if_any, verification_if_any

log = logging.getLogger(__name__)

_FORMATS = (".stl", ".3mf", ".step", ".stp", ".svg", ".dxf", ".msh", ".inp")


@on_root_alone
def export_run(
    run: Path,
    file: Path,
    *,
    quadratic: bool,
    overwrite: bool,
    quiet: bool = False,
    tiles: int | None = None,
    ultimate: bool = False,
) -> None:
    suffix = file.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"{file}: its ending gives the format, and must be {', '.join(_FORMATS)}.")
    summary = summary_if_any(run)
    checked, judged = (summary.part, summary.judged) if summary else (None, Metrics())
    stored = run / (folder.ULTIMATE_DECK if ultimate else folder.PART_SURFACE)
    is_stored = (checked or ultimate) and file.resolve() == stored.resolve()
    if file.exists() and not (overwrite or (is_stored and ledger.is_ours(stored))):
        raise InputError(f"{file} exists. Add --overwrite to replace it, or choose another name.")
    case = read_stored_case(run)
    if ultimate:
        _require_an_ultimate_deck(run, file, judged)
    elif suffix == ".inp" and (key := next(keys_beyond_inp(case), None)):
        raise InputError(f"{file}: an .inp cannot hold this case's {key}. Export it as .msh.")
    if tiles is not None and not (case.periodic and isinstance(tiles, Integral) and tiles >= 1):
        raise InputError("--tiles: it takes a unit cell, and a count from 1. Leave it out.")
    if suffix == ".msh" and (tiles or 1) > 1:
        raise InputError(f"{file}: a block has no .msh. Export it as .stl, or leave --tiles out.")

    with reporting(quiet):
        if summary:
            tone, text = verdict(summary, verification_if_any(run))
            if checked or summary.limits or tone == "bad":
                log.log(logging.WARNING if tone == "bad" else logging.INFO, "%s", text)
        if ultimate:
            _write(file, lambda path: path.write_bytes(stored.read_bytes()))
            return
        if case.periodic and (tiles or case.optimize):
            mesh = stored_layout(case).mesh
            part = tiled_part(mesh, read_design(run, mesh).density, tiles or 1)
        else:
            part = read_part(run) if checked else _unchecked_part(run, case, suffix)
        if case.mesh.element in ("quadratic", "shell") or (checked and suffix == ".inp"):
            quadratic = True
        deck = Deck(_fitted_model(case, part, quadratic)) if suffix == ".inp" else None
        unit = case.units or stored_unit(run)
        _write(file, deck.write if deck else _writer(file, case, part, quadratic, unit))
        if deck:
            _warn_of_the_deck(deck, case, judged)


def _write(file: Path, write: Callable[[Path], object]) -> None:
    with writing_for_user(file, "Choose another place."):
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file, is_users=True) as partial:
            write(partial)
    log.info("Wrote %s.", file)


def _require_an_ultimate_deck(run: Path, file: Path, metrics: Metrics) -> None:
    if file.suffix.lower() != ".inp":
        raise InputError(f"--ultimate writes a deck for CalculiX. End {file} with .inp.")
    if reason := metrics.ultimate_unchecked or (metrics.ultimate and metrics.ultimate.cause):
        raise InputError(f"--ultimate: {run} has no load path, as {reason}. Leave it out.")
    if not (metrics.ultimate and (run / folder.ULTIMATE_DECK).is_file()):
        raise InputError(
            f"--ultimate: {run} has no ultimate load. Run its case again with --resume, or if it "
            "is an analysis with --overwrite, and add --set ultimate.check=true."
        )


def _unchecked_part(run: Path, case: Case, suffix: str) -> Part:
    layout = stored_layout(case)
    mesh = layout.mesh
    if mesh.has_ties and suffix in (".inp", ".msh"):
        raise InputError(f"a {suffix} of the part would lack the deck's ties. Export it as .stl.")
    density = read_design(run, mesh).density
    if mesh.is_shell and (designs_thickness(case) or density.min() == 1):
        return sized_shell(layout, density)  # It is what was analysed.
    fraction = float(layout.volumes @ density / layout.volumes.sum())
    wanted = volume_for(case.optimize[-1], fraction) if case.optimize else None
    case = resolve_on(case, mesh)
    part = build_part(case, layout, density, wanted)
    for note in part.notes:
        log.warning("In the part, %s.", note)
    if not case.periodic:
        log.warning("This part has not been analysed: the run's figures are its model's.")
        warn_of_thin_members(mesh, density)
    if abs((ratio := part.volume / (layout.volumes @ density)) - 1) > 0.02:
        log.warning("The part has %.0f%% of the design's volume.", 100 * ratio)
    return part


def _writer(
    file: Path, case: Case, part: Part, quadratic: bool, unit: str | None
) -> Callable[[Path], None]:
    suffix, depth = file.suffix.lower(), sheet_thickness(case, part.mesh)
    if suffix == ".msh":
        model = _fitted_model(case, part, quadratic)
        return lambda path: write_msh(path, model)
    part = part.whole()
    if part.mesh.thickness is not None and suffix in (".svg", ".dxf", ".step", ".stp"):
        depth = float(part.mesh.thickness[0])
        if not (flat := in_its_plane(part)):
            raise InputError(
                f"{file}: a shell needs one thickness and a constant z for this format. Export it "
                "as .stl or .inp."
            )
        part = flat
    mesh = part.mesh
    if suffix in (".svg", ".dxf") and mesh.dimension == 3:
        raise InputError(f"{file}: an outline needs a 2D design. Export this one as .stl.")
    if suffix in (".step", ".stp"):
        extruded = case.optimize[-1].extrude if case.optimize and mesh.dimension == 3 else None
        if mesh.dimension == 3 and not extruded:
            raise InputError(
                f"{file}: a .step needs a 2D design, or one optimized with extrude. Export this "
                "one as .stl or .3mf."
            )
        if isinstance(height := depth, np.ndarray):
            raise InputError(f"{file}: a .step needs one thickness. Export this one as .stl.")
        axis = AXES.index(extruded) if extruded else None
        return lambda path: write_step(path, part, height, axis, MILLIMETRES[unit or "mm"])
    return {
        ".stl": lambda path: write_stl(path, mesh, depth),
        ".3mf": lambda path: write_3mf(path, mesh, depth, case.title, unit),
        ".svg": lambda path: write_svg(path, part, case.title),
        ".dxf": lambda path: write_dxf(path, part),
    }[suffix]


def _fitted_model(case: Case, part: Part, quadratic: bool) -> FittedModel:
    layout = part_layout(conditions_of(case, part.mesh), part.mesh, Filling(case.material))
    if not (case.periodic or layout.grounded.any()):
        raise InputError("no material touches a support, so the design cannot be analysed.")
    for number, (load, area) in enumerate(zip(case.load, layout.loads, strict=True), start=1):
        if load.is_on_surface and not area.nodes.any():
            log.warning("load[%d] has no material under it, so the part does not carry it.", number)
    if not quadratic:
        log.warning("Linear simplices overrate load factors. Add --quadratic to check those.")
    return FittedModel(case, layout, quadratic)


def _warn_of_the_deck(deck: Deck, case: Case, metrics: Metrics) -> None:
    if case.buckling.modes and any(load.follow for load in case.load):
        log.warning("CalculiX keeps a pressure's direction in buckling, so its factors may differ.")
    has_levers = case.mesh.element == "shell" and any(load.at for load in case.load)
    if case.buckling.modes and (case.rigid or has_levers):
        log.warning("CalculiX does not let a rigid arm tip in buckling, so its factors may differ.")
    if case.buckling.modes and deck.why_static:
        log.warning("CalculiX has no linear buckling %s, so the deck is static.", deck.why_static)
    elif (lowest := metrics.lowest_factor) < 0.9:
        log.warning(
            "CalculiX finds the factors nearest to 1, so it may miss this part's lowest. Multiply "
            "the deck's loads by %.2g, and its factors by the same.",
            lowest / 2,
        )
    if case.nonlinear and case.nonlinear.law != "st-venant-kirchhoff":
        log.warning("The deck has St Venant-Kirchhoff's law, which differs at large strains.")
