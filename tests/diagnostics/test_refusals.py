"""Models that are refused before solving, and ones that get an expert's warning."""

import numpy as np
import pytest

import bucklex
from cases import bar, column, run

STAGE = {"objective": "compliance", "max_volume": 0.3, "iterations": 2}
END = {"x": 2}


def load(where, **value):
    return {"load": [{"where": where} | (value or {"force": [-1, 0]})]}


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (load({"x": 3}), r"load\[1\].where: selects nothing.*x 0 to 2, y 0 to 1"),
        (load({"x": 1}), "no boundary facet"),
        (load("top"), "no group 'top'"),
        (load({"z": 0}), "a 2D mesh has no z"),
        (load(END, force=[-1, 5, 0]), r"load\[1\].force: needs 2 components"),
        (load(END, force=[0, 0]), "there is no load"),
        (load({"x": 2, "y": 1}, pressure=1), "no area"),
        (load({"x": 0}) | {"optimize": STAGE}, "fixed nodes only"),
        (
            {"support": [{"where": [{"x": 0}, {"y": 7}]}]},
            r"support\[1\].where: part 2 selects nothing",
        ),
        (
            {"support": [{"where": {"x": 0}, "fix": ["x"]}]},
            "rigid motion free: a translation along y",
        ),
        ({"support": [{"where": {"x": 0, "y": 0}}]}, "rigid motion free: a rotation"),
        (
            {"region": [{"where": {"x": [5, 6]}, "keep": "void"}]},
            r"region\[1\].where: selects nothing",
        ),
        ({"probe": [{"name": "a", "where": {"x": 0.01}}]}, r"probe\[1\].where: selects nothing"),
        (
            {"region": [{"where": {"x": [0, 1]}, "keep": "solid"}], "optimize": STAGE},
            "max_volume.*kept solid",
        ),
        ({"optimize": STAGE | {"filter_radius": 4}}, "filter_radius.*larger than the domain"),
        ({"design": {"initial": "nowhere.npy"}}, "design.initial.*does not exist"),
        (
            {"mesh": {"size": [2, 1], "cells": [10**5, 10**5]}},
            "GB, and the limit is 200,000,000 cells",
        ),
        ({"mesh": {"size": [2, 1, 1], "cells": [500] * 3}}, "would need about .* GB, and there is"),
    ],
)
def test_refused_without_a_trace(folder, tables, message):
    with pytest.raises(bucklex.InputError, match=message):
        run(column() | tables, folder / "out")
    if (folder / "out").exists():  # Another rank may look before rank 0 has removed it.
        assert bucklex.runtime.parallel.WORLD.rank > 0


def test_a_hinge_line_in_3d_is_named(tmp_path):
    tables = bar([2, 1, 1], [2, 2, 2], support=[{"where": {"x": 0, "z": 0}}])
    with pytest.raises(bucklex.InputError, match="a rotation about y"):
        run(tables, tmp_path)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.ones((15, 30)), r"shape \(15, 30\).*\[ix, iy"),
        (np.full((30, 15), 255), "from 0 to 1"),
        (np.full((30, 15), np.nan), "from 0 to 1"),
        (np.full((30, 15), None), "no array of numbers"),
    ],
)
def test_a_bad_initial_array_is_refused(tmp_path, array, message):
    np.save(tmp_path / "start.npy", array)
    with pytest.raises(bucklex.InputError, match=message):
        run(column(design={"initial": tmp_path / "start.npy"}), tmp_path / "out")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("tables", "warning"),
    [
        ({"optimize": STAGE | {"filter_radius": 0.05}}, "is not above the cell size"),
        ({"optimize": STAGE}, "very grey"),
        ({"design": {"initial": 0.05}}, "lies in void cells"),
        ({"region": [{"where": {"x": [1.9, 2]}, "keep": "void"}]}, "acts on a kept void"),
        (load({"x": 0}), "fixed nodes only"),
        (load({"x": 20, "y": 0.5}), "outside the mesh"),
    ],
)
def test_warned_of(folder, tables, warning):
    warnings = run(column() | tables, folder).summary["warnings"]
    assert any(warning in text for text in warnings), warnings
