"""`compare`, `sweep`, and a run's part as the mesh of another case."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bucklex
from bucklex.case.overrides import parse_values
from bucklex.case.writer import toml_value
from bucklex.commands.compare import compare_runs
from bucklex.commands.sweep import sweep_case
from cases import (
    NO_PART,
    NO_PICTURES,
    ROOT,
    assert_one_error,
    bar,
    column,
    command,
    command_line,
    run,
    succeed,
    summary_of,
    write_case,
)

TIE = bar([4, 1], [4, 1], 1.0, material={"young": 1.0, "poisson": 0}, buckling={"modes": 0})
TIE["mesh"]["accuracy"] = "unchecked"
STIFFEST = {"objective": "compliance", "max_volume": 0.5, "iterations": 6}


def swept(folder, tables, values, **options):
    case = write_case(folder / "case.toml", tables)
    options = {"resume": False, "overwrite": False, "fresh": False, "extensions": ()} | options
    sweep_case(case, values, {}, folder / "sweep", **options)
    return rows_of(folder / "sweep")


def rows_of(sweep):
    with (sweep / "sweep.csv").open(newline="") as lines:
        return list(csv.DictReader(lines))


@pytest.mark.quick
@given(
    st.lists(
        st.recursive(
            st.integers(-99, 99) | st.floats(-9, 9) | st.booleans() | st.text("a, ]='"),
            st.lists,
            max_leaves=4,
        ),
        min_size=1,
    )
)
def test_values_as_toml_writes_them_come_back(values):
    assert parse_values(f"a.b={','.join(map(toml_value, values))}") == ("a.b", values)


@pytest.mark.quick
@pytest.mark.parametrize("text", ["steel,2", " steel , 2, ", '"steel", 2'])
def test_words_need_no_quotes(text):
    assert parse_values(f"key ={text}") == ("key", ["steel", 2])


def test_a_sweep_of_the_modulus_gives_the_compliance_of_a_tie(tmp_path):
    """Theory: F^2 L / (E A)."""
    rows = swept(tmp_path, TIE, "material.young=1,4,2")
    assert [row["material.young"] for row in rows] == ["1", "4", "2"]
    assert [float(row["compliance"]) for row in rows] == pytest.approx([4, 1, 2])
    page = (tmp_path / "sweep/sweep.html").read_text()
    assert all(f'href="{row["folder"]}/report.html"' in page for row in rows)
    assert all((tmp_path / "sweep" / row["folder"] / "report.html").exists() for row in rows)


def test_a_text_that_is_swept_stays_text(tmp_path):
    rows = swept(tmp_path, TIE, 'title="=1+1","<b>$^$/../x"')
    assert [row["title"] for row in rows] == ['"=1+1"', '"<b>$^$/../x"']
    assert "<b>" not in (tmp_path / "sweep/sweep.html").read_text()
    assert all((tmp_path / "sweep" / row["folder"]).parent.name == "sweep" for row in rows)


@pytest.mark.parametrize("fresh", [False, True])
def test_each_run_starts_from_the_last_unless_it_is_fresh(tmp_path, fresh):
    tables = column((12, 6), optimize=STIFFEST, part=NO_PART, buckling={"modes": 0})
    first, second = (
        tmp_path / "sweep" / row["folder"]
        for row in swept(tmp_path, tables, "optimize.max_volume=0.5,0.4", fresh=fresh)
    )
    assert (second / "initial.npy").exists() != fresh
    if not fresh:
        np.testing.assert_allclose(np.load(second / "initial.npy"), np.load(first / "density.npy"))
    assert [(each["limit"], each["met"]) for each in summary_of(second)["limits"]] == [(0.4, True)]


@pytest.mark.long
def test_a_sweep_that_is_resumed_on_two_ranks_matches_an_unbroken_one(tmp_path):
    tables = column((12, 7), optimize=STIFFEST, part=NO_PART, buckling={"modes": 0})
    whole = swept(tmp_path, tables, "optimize.max_volume=0.5,0.4")
    arguments = "sweep", tmp_path / "case.toml", "-o", tmp_path / "parts"
    succeed(*arguments, "optimize.max_volume=0.5")
    done = succeed(*arguments, "optimize.max_volume=0.5,0.4", "--resume", ranks=2)
    assert done.stdout.count("Run 2 of 2") == 1 and "Resuming after 6" in done.stdout
    found = [
        [float(r["compliance"]) for r in rows] for rows in (whole, rows_of(tmp_path / "parts"))
    ]
    np.testing.assert_allclose(*found, rtol=1e-4)


def test_a_run_that_fails_does_not_end_the_sweep(tmp_path):
    """Theory: the bar's Euler load is 0.002, so the higher preload alone buckles it."""
    tables = bar([10, 1], [20, 2], -1e-3)
    tables["mesh"]["accuracy"] = "unchecked"
    tables["load"].append({"where": {"x": 10}, "force": [0, 0], "preload": True})
    with pytest.raises(bucklex.SolverError, match=r"load.2.force = \[-1, 0\] failed"):
        swept(tmp_path, tables, "load.2.force=[-1,0],[-1e-4,0]")
    assert [row["status"] for row in rows_of(tmp_path / "sweep")] == ["failed", "done"]


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ("material.young", "write KEY=V1,V2"),
        ("material.yuong=1,2", "young"),
        ("material.young=1,-2", "--set material.young"),
        ("material.young=" + "1," * 201, "at most 200"),
    ],
)
def test_a_bad_sweep_is_refused_before_its_first_run(tmp_path, values, words):
    with pytest.raises(bucklex.InputError, match=words):
        swept(tmp_path, TIE, values)
    assert not (tmp_path / "sweep").exists()


def test_an_earlier_sweep_is_replaced_only_if_that_is_asked(tmp_path):
    before = swept(tmp_path, TIE, "material.young=1")
    with pytest.raises(bucklex.InputError, match="holds an earlier sweep"):
        swept(tmp_path, TIE, "material.young=2")
    assert rows_of(tmp_path / "sweep") == before
    assert len(swept(tmp_path, TIE, "material.young=1,2", overwrite=True)) == 2


def test_compare_has_the_figures_and_only_the_keys_that_differ(tmp_path, capsys):
    """Theory: F^2 L / (E A)."""
    paths = [
        run(TIE | {"material": {"young": young, "poisson": 0}}, tmp_path / name).output
        for name, young in {"soft": 1.0, "stiff": 8.0}.items()
    ]
    compare_runs(paths)
    figures, keys = capsys.readouterr().out.split("Their cases differ in these keys:")
    assert ["Compliance", "4", "0.5"] in [line.split() for line in figures.splitlines()]
    assert keys.split() == ["material.young", "1.0", "8.0"]
    assert_one_error(command("compare", paths[0], tmp_path), 2, "Name the folder of a run")


def test_a_closed_pipe_does_not_end_a_run(tmp_path):
    line = command_line("run", write_case(tmp_path / "case.toml", TIE), "-o", tmp_path / "out")
    with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0 and summary_of(tmp_path / "out")["status"] == "done"


@pytest.fixture(scope="module")
def bracket(tmp_path_factory):
    tables = {
        "mesh": {"file": str(ROOT / "meshes/bracket.geo"), "cell_size": 7},
        "material": {"young": 100.0, "poisson": 0.3},
        "support": [{"where": "bolts"}],
        "load": [{"where": "pin", "force": [0, -1]}],
        "region": [{"where": "collars", "keep": "solid"}],
        "buckling": {"modes": 0, "out_of_plane": False},
        "output": NO_PICTURES,
    }
    stage = STIFFEST | {"iterations": 25, "beta": 8}
    path = tmp_path_factory.mktemp("bracket") / "run 1.5"
    return tables, run(tables | {"optimize": stage, "part": {"rounds": 0}}, path)


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_part_is_analysed_in_another_material_by_the_names_of_its_faces(bracket, tmp_path, ranks):
    """Theory: at half the modulus and three times the load, it has 18 times the compliance."""
    tables, first = bracket
    changes = {"mesh": {"file": str(first.output), "accuracy": "unchecked"}}
    changes |= {"material": {"young": 50.0, "poisson": 0.3}}
    changes |= {"load": [{"where": "pin", "force": [0, -3]}]}
    succeed("run", write_case(tmp_path / "case.toml", tables | changes), cwd=tmp_path, ranks=ranks)
    again, part = summary_of(tmp_path / "results/case"), first.summary["part"]
    assert again["compliance"] == pytest.approx(18 * part["compliance"], rel=1e-6)
    assert part["reactions"]["support-1"]["force"] == pytest.approx([0, 1], abs=1e-8)


def test_compare_tells_meshes_apart_by_what_they_hold(bracket, tmp_path, capsys):
    tables, first = bracket
    copy = shutil.copytree(first.output, tmp_path / "copy")
    compare_runs([first.output, copy])
    assert "Their cases are the same." in capsys.readouterr().out
    other = run(tables | {"mesh": {"file": first.output}}, tmp_path / "other")
    compare_runs([first.output, other.output])
    assert "mesh.file" in capsys.readouterr().out


def test_a_folder_without_a_part_is_no_mesh(tmp_path):
    with pytest.raises(bucklex.InputError, match="this folder has no part"):
        run(TIE | {"mesh": {"file": tmp_path}}, tmp_path / "out")
