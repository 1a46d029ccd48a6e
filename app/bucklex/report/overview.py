"""A run in a line of text, and in a table for a notebook."""

from html import escape
from pathlib import Path

from bucklex.diagnostics.words import headline, verdict
from bucklex.responses.results.records import Metrics
from bucklex.responses.results.summary import Summary


def short_text(path: Path, summary: Summary) -> str:
    text = headline(summary)
    if summary.homogenized_stiffness:
        text = ", ".join(f"{name} {value:.4g}" for name, value in _of_cell(summary).items())
    if part := summary.part:
        text += f"; its part: {'collapses' if part.collapse else headline(part)}"
    if summary.limits:
        text += "; feasible" if summary.feasible else "; INFEASIBLE"
    return f"<Result {str(path)!r}: {text}>"


def html_table(path: Path, summary: Summary) -> str:
    columns: dict[str, Metrics] = {"Model": summary}
    if summary.part:
        columns["Part"] = summary.part
    rows = {
        "Volume fraction": [c.volume_fraction for c in columns.values()],
        "Compliance": [c.compliance for c in columns.values()],
        "Lowest load factor": [next(iter(c.load_factors), None) for c in columns.values()],
    }
    if summary.homogenized_stiffness:
        rows = {name[0].upper() + name[1:]: [value] for name, value in _of_cell(summary).items()}
    for name in summary.responses:
        rows[name] = [c.responses.get(name) for c in columns.values()]
    head = "".join(f"<th>{name}</th>" for name in ("", *columns))
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(map(_cell, values))}</tr>"
        for name, values in rows.items()
    )
    notes = [verdict(summary).text, *(f"Warning: {text}" for text in summary.warnings)]
    return (
        # The class keeps MathJax from reading a dollar sign in a user's text.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{escape(summary.title or 'Result')}</b> in <code>{escape(str(path))}</code></p>"
        f"<table><tr>{head}</tr>{body}</table>"
        f"{''.join(f'<p>{escape(note)}</p>' for note in notes)}</div>"
    )


def _of_cell(summary: Summary) -> dict[str, float | None]:
    """The figures of a unit cell. It need not have a load, so they have its stiffness."""
    values = {"volume": summary.volume_fraction}
    values |= {f"C{n + 1}{n + 1}": row[n] for n, row in enumerate(summary.homogenized_stiffness)}
    if summary.bloch and summary.bloch.load_factor:
        values["load factor"] = summary.bloch.load_factor
    return values


def _cell(value: float | None) -> str:
    return f"<td>{'none' if value is None else f'{value:.5g}'}</td>"
