"""An optimization that analyses coarser cells, or none in the void, against one on all cells."""

import re
from contextlib import closing

import numpy as np
import pytest

import bucklex
from bucklex.analysis.buckling.aggregate import Aggregate
from bucklex.design.continuation import settings_at
from bucklex.optimize.resolution.analysis_mesh import AnalysisMesh
from bucklex.optimize.taylor import taylor_order
from bucklex.responses.registry import responses_of
from bucklex.responses.response import Aggregation
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import global_sum
from cases import (
    CUBIC,
    NO_PART,
    assert_same_run,
    bar,
    column,
    history_of,
    model_of,
    run,
    succeed,
    write_case,
)
from meshes import grid_file

parallel = pytest.mark.parallel
SKIP = {"skip_void": True}
STAGE = {"objective": "buckling", "max_volume": 0.3, "max_stress": 1}
AGGREGATION = Aggregation(Aggregate(5), 8)


def following(model, density):
    mesh, (stage,) = AnalysisMesh(model, Clock(), None), model.case.optimize
    mesh.follow(stage, settings_at(stage, 1), 1, density)
    return closing(mesh)


def frame(cells):
    """Two flanges and some posts in void, with an island that touches nothing."""
    x, y, *_ = np.indices(cells)
    island = (x == 10) & (y == cells[1] // 2)
    solid = (y < 2) | (y >= cells[1] - 2) | (x % 20 >= 18) | (x >= cells[0] - 2) | island
    return np.where(solid, 0.8 + np.sin(x + 2 * y) / 10, 0.0)


@parallel
@pytest.mark.parametrize(
    ("cells", "solver"), [([60, 24], {}), ([40, 19, 4], {}), ([40, 19, 4], {"linear": "multigrid"})]
)
def test_leaving_out_void_changes_neither_values_nor_gradients(cells, solver):
    found = []
    for skips in (False, True):
        tables = bar(cells, cells, optimize=STAGE, solver=solver | {"skip_void": skips})
        tables["buckling"] |= {"solver": "block"}
        tables["design"] = {"void_stiffness": 1e-9}
        model = model_of(tables)
        density = frame(cells).ravel()[model.cells.indices]
        with following(model, density) as mesh:
            solution, responses = mesh.solve(density, CUBIC), responses_of(model)
            assert (solution.model.cells.count < 0.7 * model.cells.count) == skips
            found.append(
                [responses[n](solution, AGGREGATION) for n in ("volume", "compliance", "buckling")]
            )
    for whole, reduced in zip(*found, strict=True):
        assert reduced.value == pytest.approx(whole.value, rel=1e-4)
        error = global_sum((reduced.gradient - whole.gradient) ** 2) / global_sum(whole.gradient**2)
        assert error < 2e-3**2


@pytest.mark.quick
@parallel
def test_material_that_grows_back_is_analysed():
    model = model_of(bar(cells := [60, 24], cells, optimize=STAGE, solver=SKIP))
    (stage,), (x, y) = model.case.optimize, np.indices(cells)
    bare = frame(cells).ravel()[model.cells.indices]
    braced = np.maximum(bare, 0.5 * (abs(x - y) < 3).ravel()[model.cells.indices])
    with following(model, bare) as mesh, closing(AnalysisMesh(model, Clock(), None)) as whole:
        before = mesh.solve(bare, CUBIC)
        mesh.warm_start, lowest = before.warm_start(), before.modes.lowest_factor
        mesh.follow(stage, settings_at(stage, 2), 2, braced)
        found, expected = (each.solve(braced, CUBIC).modes.lowest_factor for each in (mesh, whole))
    assert found == pytest.approx(expected, rel=2e-3) and found > 1.1 * lowest


@parallel
def test_a_load_that_only_void_joins_to_the_supports_keeps_all_cells():
    model = model_of(bar(cells := [60, 24], cells, optimize=STAGE, solver=SKIP))
    density = (frame(cells) * (abs(np.indices(cells)[0] - 30) > 5)).ravel()[model.cells.indices]
    with following(model, density) as mesh:
        assert mesh.discretization.model.cells.count == 60 * 24


@parallel
@pytest.mark.parametrize("cells", [[24, 8], [12, 4, 6]])
def test_coarsening_analyses_the_box_of_half_the_cells(folder, cells):
    stage = {"objective": "buckling", "max_volume": 0.5, "iterations": 1, "beta": 1e-3}
    size, rows = [3, 1, 1.2][: len(cells)], []
    for counts, times in ((cells, 2), ([n // 2 for n in cells], 1)):
        tables = bar(size, counts, part=NO_PART, optimize=stage | {"coarsen": times})
        tables["load"].append({"where": {"y": 1, "x": [1, 2]}, "pressure": 0.1})
        result = run(tables, folder / str(times))
        assert result.density.shape == tuple(counts)
        rows.append([result.history[0][key] for key in ("cells", "compliance", "load_factor")])
    assert rows[0] == pytest.approx(rows[1], rel=1e-8)


@parallel
@pytest.mark.parametrize(("cells", "times"), [([25, 11], 2), ([13, 7, 5], 3)])
def test_taylor_on_coarser_cells_that_hold_passive_ones(cells, times):
    regions = [
        {"where": {"y": [0, 1]}, "keep": "solid"},
        {"where": {"x": [4, 5], "y": [3, 4]}, "keep": "void"},
    ]
    model = model_of(bar(cells, cells, -0.01, optimize=STAGE | {"coarsen": times}, region=regions))
    numbers = model.cells.indices
    density = model.with_passive_regions(0.6 + 0.2 * np.sin(12.9898 * numbers))
    with following(model, density) as mesh:
        for name in ("compliance", "stress", "buckling"):
            response = responses_of(model)[name]

            def function(x, response=response):
                return response(mesh.solve(x, CUBIC), AGGREGATION)

            direction = (0.6 + np.cos(78.233 * numbers)) * model.designable
            assert taylor_order(function, density, direction) == pytest.approx(2, abs=0.1), name


def coarse_to_fine(iterations=44, **keys):
    stage = {"objective": "volume", "max_compliance_ratio": 4, "min_load_factor": 3, "tolerance": 0}
    stage |= {"iterations": iterations, "coarsen": "auto", "filter_radius": 0.055, "beta": 8}
    return column(
        (96, 48),
        part=NO_PART,
        optimize=stage | keys,
        solver=SKIP,
        buckling={"modes": 3, "max_modes": 3},
    )


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return run(coarse_to_fine(), tmp_path_factory.mktemp("unbroken"))


@pytest.mark.long
def test_auto_goes_from_coarse_to_fine_and_reports_the_users_mesh(unbroken, tmp_path):
    times, cells = ([row[key] for row in unbroken.history] for key in ("coarsen", "cells"))
    assert times == [2] * 22 + [1] * 22
    assert cells[0] == 48 * 24 and 48 * 24 < cells[-1] < 0.8 * 96 * 48
    tables = coarse_to_fine() | {"optimize": []}
    solid = run(tables, tmp_path / "solid")
    again = run(tables | {"design": {"initial": unbroken.density}}, tmp_path / "again")
    assert unbroken.certified and unbroken.load_factors == pytest.approx(again.load_factors)
    result = next(row for row in reversed(unbroken.history) if row["feasible"])
    assert result["load_factor"] == pytest.approx(again.load_factors[0], rel=5e-3)
    ratio = next(v["value"] for v in unbroken.summary["limits"] if "ratio" in v["key"])
    assert ratio == pytest.approx(again.compliance / solid.compliance, rel=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("stop", [12, 40])
def test_a_run_stopped_on_fewer_cells_goes_on_to_the_last_digit(unbroken, tmp_path, stop):
    def interrupt(step):
        if step.iteration == stop:
            raise bucklex.SolverError("enough")

    with pytest.raises(bucklex.SolverError):
        run(coarse_to_fine(), tmp_path, callback=interrupt)
    run(coarse_to_fine(), tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken.output, 1e-9)


@pytest.mark.long
def test_a_failure_amid_a_change_of_cells_leaves_a_sound_checkpoint(unbroken, tmp_path):
    reduced_to = AnalysisMesh._reduced_to

    def failing(mesh, cells):
        if mesh.times == 1:
            raise bucklex.SolverError("out of memory")
        return reduced_to(mesh, cells)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(bucklex.SolverError):
        patch.setattr(AnalysisMesh, "_reduced_to", failing)
        run(coarse_to_fine(), tmp_path)
    run(coarse_to_fine(), tmp_path, resume=True)
    assert_same_run(tmp_path, unbroken.output, 1e-9)


@pytest.mark.long
def test_a_run_without_void_resumed_on_two_ranks_matches_one_unbroken_rank(tmp_path):
    def tables(iterations):
        stage = {"objective": "buckling", "max_volume": 0.3, "iterations": iterations, "beta": 8}
        design = {"initial": frame(cells := [120, 48]).tolist()}
        return bar(
            cells,
            cells,
            part=NO_PART,
            optimize=stage | {"filter_radius": 1.5},
            solver=SKIP,
            design=design,
        )

    whole, parts = (run(tables(n), tmp_path / str(n)).output for n in (5, 2))
    succeed("run", write_case(tmp_path / "case.toml", tables(5)), "-o", parts, "--resume", ranks=2)
    assert_same_run(parts, whole, 1e-3)
    assert history_of(parts)[-1]["cells"] < 0.7 * 120 * 48


@pytest.mark.parametrize("method", ["beso", "level-set"])
def test_the_other_methods_run_on_coarser_cells_too(tmp_path, method):
    stage = {"method": method, "objective": "compliance", "max_volume": 0.7, "iterations": 25}
    tables = bar([3, 1], [60, 20], buckling={"modes": 0}, part=NO_PART)
    tables["load"] = [{"where": {"x": 3, "y": [0.4, 0.6]}, "force": [0, -1]}]
    coarse, fine = (
        run(tables | {"optimize": stage | {"coarsen": n}}, tmp_path / str(n)) for n in (2, 1)
    )
    assert coarse.history[-1]["cells"] == 300
    assert coarse.compliance == pytest.approx(fine.compliance, rel=0.15)


@pytest.mark.parametrize("value", [0, 1.5, "twice", True, 17])
def test_a_bad_coarsening_is_refused(value):
    with pytest.raises(bucklex.InputError, match=re.escape("optimize[1].coarsen: must be a whole")):
        bucklex.Case(**coarse_to_fine(coarsen=value))


def test_coarsening_a_fitted_mesh_is_refused(tmp_path):
    mesh = {"file": grid_file(tmp_path / "grid.msh", [2, 1], [30, 15], simplices=True)}
    with pytest.raises(bucklex.InputError, match="coarsen needs a box or voxels"):
        model_of(coarse_to_fine(coarsen=2) | {"mesh": mesh})


@parallel
@pytest.mark.parametrize(("limit", "solved"), [(1, [*range(10), 19]), (1e4, range(22))])
def test_a_load_factor_far_above_its_limit_is_solved_only_now_and_then(folder, limit, solved):
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 22}
    tables = bar([8, 2, 2], [8, 2, 2], -1e-4, part=NO_PART, optimize=stage)
    tables["optimize"]["min_load_factor"] = limit
    result = run(tables, folder)
    rows = [number for number, row in enumerate(result.history) if row.get("load_factor")]
    assert rows == sorted({*solved, 21}) and result.feasible == (limit == 1)
    assert result.summary["load_factors"][0] > 1.5
