"""The manual matches the code."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import griffe
import pytest
from typer.main import get_command

import bucklex
import bucklex_forms
from bucklex.cli import app
from cases import ROOT, column
from commands.test_commands import SMALL

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert path.read_text() == text, "run make docs"


@pytest.mark.long
@pytest.mark.parametrize("page", ["python-api", "forms"])
def test_the_python_of_a_page_prints_what_it_says(page, tmp_path):
    """In a new process, in which the forms must not load the application."""
    code = "".join(blocks(ROOT / f"docs/{page}.md", "python"))
    check = f"import sys; assert ('bucklex' in sys.modules) == {page != 'forms'}"
    done = subprocess.run(
        [sys.executable, "-c", code + check], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    said = re.findall(r"print\(.*\)  # ([\d.]+)$", code, re.MULTILINE)
    printed = re.findall(r"^[\d.]+$", done.stdout, re.MULTILINE)
    assert said and list(map(float, printed)) == pytest.approx(list(map(float, said)), rel=1e-3)


def test_every_public_name_is_documented():
    api, forms = ((ROOT / f"docs/{page}.md").read_text() for page in ("python-api", "forms"))
    assert [name for name in bucklex.__all__ if f"`{name}" not in api] == []
    assert [name for name in bucklex_forms.__all__ if f"`{name}(" not in forms] == []


def test_the_api_reference_has_every_public_name_and_describes_its_members():
    """The site leaves out a member that has no docstring."""
    listed = re.findall(r"^::: bucklex\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert set(listed) == set(bucklex.__all__) - {"__version__"}
    package = griffe.load("bucklex", search_paths=[ROOT / "app"])
    members = [m for name in listed for m in package[name].members.values() if m.is_public]
    bare = {member.name for member in members if not (member.has_docstring or member.is_special)}
    assert len(members) > 50 and bare == {"exit_status"}  # Its base class describes that.


def test_every_toml_snippet_is_part_of_a_valid_case():
    pages = [page for page in PAGES if page.stem != "tutorial"]
    snippets = [tomllib.loads(text) for page in pages for text in blocks(page, "toml")]
    assert len([bucklex.Case(**column() | snippet) for snippet in snippets]) > 5


def test_the_tutorial_arrives_at_its_example():
    stated = tomllib.loads("".join(blocks(ROOT / "docs/tutorial.md", "toml")))
    example = tomllib.loads((ROOT / "examples/hanger.toml").read_text().replace("../meshes/", ""))
    assert stated | {"title": example["title"]} == example


@pytest.mark.parametrize(
    "page",
    [
        *(pytest.param(page, marks=pytest.mark.long) for page in ("README", "docs/tutorial")),
        *("docs/adding-physics", "docs/unit-cells", "docs/large-deflection"),
    ],
)
def test_the_commands_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    """At a small size, and on one rank. Docker and make are left out."""
    monkeypatch.chdir(tmp_path)
    lines = "".join(blocks(ROOT / f"{page}.md", "sh")).splitlines()
    for line in filter(re.compile("bucklex |mpirun ").match, lines):
        words = shlex.split(re.sub(r"mpirun | ?-n 2 ?", "", line), comments=True)[1:]
        if words[0] in ("run", "check"):
            small = SMALL.get(words[1].removesuffix(".toml"), {}) | {"output.pictures": "false"}
            if "[[optimize]]" in (tmp_path / words[1]).read_text():
                small |= {"optimize.iterations": 4, "part.rounds": 0} | (
                    {} if "beso" in line or "cell" in line else {"optimize.beta": 16}
                )
            words[2:2] = [f"--set={key}={value}" for key, value in small.items()]
        get_command(app).main(
            words + ["--no-nonlinear"] * (words[0] == "verify"), standalone_mode=False
        )
    assert list(tmp_path.glob("results/*/report.html"))


def test_links_lead_to_files_and_every_example_has_a_picture():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    pictured = re.findall(r"gallery/(.*)\.png", (ROOT / "docs/gallery.md").read_text())
    assert sorted(pictured) == sorted(case.stem for case in ROOT.glob("examples/*.toml"))
