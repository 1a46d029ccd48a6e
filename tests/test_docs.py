"""The manual matches the code."""

import re

import pytest

from bucklex.case import schema, stage, where
from bucklex.case.values import Table
from cases import ROOT


def test_every_case_key_is_documented():
    text = (ROOT / "docs/case-file.md").read_text()
    tables = [
        t for module in (schema, stage, where) for t in vars(module).values() if isinstance(t, type)
    ]
    keys = {key for table in tables if issubclass(table, Table) for key in table.model_fields}
    assert len(keys) > 60
    assert [key for key in keys if not re.search(rf"\b{key}\b", text)] == []


def test_the_api_example_prints_what_it_says(tmp_path, monkeypatch, capsys):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL)[
        1
    ]
    monkeypatch.chdir(tmp_path)
    exec(code)
    printed = float(capsys.readouterr().out.splitlines()[-1])
    assert printed == pytest.approx(float(code.split("#")[-1]), abs=0.005)


def test_links_lead_to_files():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
