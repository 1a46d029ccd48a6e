"""`Result.plot`: one of a run's pictures, drawn again as a figure. It needs no other rank."""

import io
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

from bucklex.case.combinations import mirror_planes
from bucklex.errors import InputError, SolverError
from bucklex.model.build import stored_layout
from bucklex.report.pictures import figures as pictures
from bucklex.report.pictures.charts import history_figure
from bucklex.report.pictures.marks import marks_of
from bucklex.report.pictures.views import CannotDraw
from bucklex.responses.results.fields import Fields
from bucklex.responses.results.summary import Summary
from bucklex.store import folder
from bucklex.store.fields import read_fields
from bucklex.store.history import read_history
from bucklex.store.inputs import read_stored_case


def plot_run(path: Path, summary: Summary, fields: Fields, what: str | None) -> Figure:
    has = {
        "part": summary.part,
        "design": True,
        "modes": fields.modes,
        "history": summary.iterations,
    }
    offered = [name for name, is_there in has.items() if is_there]
    if what is not None and what not in offered:
        raise InputError(f"plot: this run has no {what!r}. Choose from {', '.join(offered)}.")
    try:
        figure = _drawn(path, summary, fields, what or offered[0])
    except CannotDraw as error:
        raise SolverError(f"{error}.") from None

    def as_png() -> bytes:
        figure.savefig(picture := io.BytesIO(), format="png", bbox_inches="tight")
        return picture.getvalue()

    # A notebook shows a figure by itself only once pyplot is in use.
    vars(figure)["_repr_png_"] = as_png
    return figure


def _drawn(path: Path, summary: Summary, fields: Fields, what: str) -> Figure:
    if what == "history":
        return history_figure(read_history(path), summary.limits)
    case = read_stored_case(path)
    marks = marks_of(layout := stored_layout(case))
    fields = replace(fields, mesh=layout.mesh).whole() if mirror_planes(case) else fields
    if what == "modes":
        return pictures.modes_figure(fields, summary.load_factors)
    if what == "design":
        return pictures.model_figure(fields, marks, summary)
    part = replace(read_fields(path / folder.PART_FIELDS), is_part=True)
    return pictures.part_figure(part, marks, summary)
