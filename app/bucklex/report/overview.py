"""A run in a line of text, and in a table for a notebook."""

from html import escape
from pathlib import Path

from bucklex.diagnostics.words import headline, verdict
from bucklex.jsonlike import Json


def short_text(path: Path, summary: Json) -> str:
    text = headline(summary)
    if "homogenized_stiffness" in summary:
        text = ", ".join(f"{name} {value:.4g}" for name, value in _of_cell(summary).items())
    if summary.get("part"):
        part = summary["part"]
        text += f"; its part: {'collapses' if 'collapse' in part else headline(part)}"
    if summary.get("limits"):
        text += "; feasible" if summary["feasible"] else "; INFEASIBLE"
    return f"<Result {str(path)!r}: {text}>"


def html_table(path: Path, summary: Json) -> str:
    columns = {"Model": summary} | ({"Part": summary["part"]} if summary.get("part") else {})
    rows = {
        "Volume fraction": [c["volume_fraction"] for c in columns.values()],
        "Compliance": [c["compliance"] for c in columns.values()],
        "Lowest load factor": [next(iter(c["load_factors"]), None) for c in columns.values()],
    }
    if "homogenized_stiffness" in summary:
        rows = {name[0].upper() + name[1:]: [value] for name, value in _of_cell(summary).items()}
    for name in summary.get("responses", {}):
        rows[name] = [c.get("responses", {}).get(name) for c in columns.values()]
    head = "".join(f"<th>{name}</th>" for name in ("", *columns))
    body = "".join(
        f"<tr><th>{escape(name)}</th>{''.join(map(_cell, values))}</tr>"
        for name, values in rows.items()
    )
    title = escape(summary.get("title") or "Result")
    notes = [verdict(summary, None).text, *(f"Warning: {w}" for w in summary.get("warnings", ()))]
    return (
        # The class keeps MathJax from reading a dollar sign in a user's text.
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>{title}</b> in <code>{escape(str(path))}</code></p>"
        f"<table><tr>{head}</tr>{body}</table>"
        f"{''.join(f'<p>{escape(note)}</p>' for note in notes)}</div>"
    )


def _of_cell(summary: Json) -> dict[str, float]:
    """A unit cell has no load of its own, so its stiffness stands in place of a compliance."""
    stiffness, bloch = summary["homogenized_stiffness"], summary.get("bloch") or {}
    values = {"volume": summary["volume_fraction"]}
    values |= {f"C{n + 1}{n + 1}": row[n] for n, row in enumerate(stiffness)}
    return values | ({"load factor": bloch["load_factor"]} if bloch.get("load_factor") else {})


def _cell(value: float | None) -> str:
    return f"<td>{'none' if value is None else f'{value:.5g}'}</td>"
