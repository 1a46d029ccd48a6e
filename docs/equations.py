"""A MkDocs hook that turns the pages' TeX into MathML, so that the site needs no network."""

import html
import re

from latex2mathml.converter import convert

EQUATION = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](</\2>)', re.DOTALL)


def as_mathml(found):
    start, tag, tex, end = found.groups()
    mathml = convert(html.unescape(tex), display="block" if tag == "div" else "inline")
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):  # The converter passes those on as text.
        raise ValueError(f"{unknown[0]} cannot be rendered, in {tex}")
    return start + mathml + end


def on_page_content(content, **_):
    return EQUATION.sub(as_mathml, content)
