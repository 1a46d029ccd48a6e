"""The layout and the style that docs/architecture.md promises."""

import ast
import re

import pytest

from cases import ROOT

pytestmark = pytest.mark.quick
APP = ROOT / "app/bucklex"
PACKAGES = sorted(path.parent for path in APP.rglob("__init__.py"))


def files_in(folder):
    return [path for path in folder.iterdir() if path.is_file()]


def test_no_folder_holds_over_15_files_and_each_package_says_what_lives_there():
    tests = [path for path in (ROOT / "tests").iterdir() if path.is_dir() and path.name[0] != "_"]
    folders = [*PACKAGES, ROOT / "tests", *tests]
    assert [folder for folder in folders if len(files_in(folder)) > 15] == []
    assert all(ast.get_docstring(ast.parse((p / "__init__.py").read_text())) for p in PACKAGES)


def test_each_package_has_its_tests_and_a_quick_one_among_them():
    for package in (package for package in PACKAGES if package.parent == APP):
        tests = (ROOT / "tests" / package.name).rglob("test_*.py")
        assert any("mark.quick" in path.read_text() for path in tests), package.name


def test_no_case_is_forged():
    assert [path for path in APP.rglob("*.py") if "model_copy" in path.read_text()] == []


def test_the_architecture_page_names_every_package():
    page = (ROOT / "docs/architecture.md").read_text()
    assert all(f"`{package.name}/`" in page for package in PACKAGES if package.parent == APP)


def test_the_manual_names_only_source_files_that_exist():
    packages = "|".join(package.name for package in PACKAGES if package.parent == APP)
    texts = [page.read_text() for page in (ROOT / "docs").glob("*.md")]
    names = re.findall(rf"`((?:{packages})/[\w/]*(?:\.py|/))`", " ".join(texts))
    assert len(names) > 50 and [name for name in names if not (APP / name).exists()] == []
