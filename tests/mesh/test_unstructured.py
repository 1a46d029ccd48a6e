"""Elements, filters and optimization on meshes that are not boxes."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import griddata
from scipy.spatial.distance import cdist

import bucklex
from bucklex.design.filters.choice import make_filter
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.geometry.shapes import TETRAHEDRON
from bucklex.mesh.geometry.simplices import signed_volumes, split
from bucklex.mesh.mesh import Mesh
from bucklex.mesh.voxels import box_mesh
from bucklex.runtime.parallel import from_root, global_sum
from bucklex.store.fields import read_design
from cases import NO_PART, bar, discretized, model_of, order_of, run
from meshes import grid_file


def on_file(path, tables):
    return tables | {"mesh": {"file": path, "element": tables["mesh"].get("element", "linear")}}


def graded(points):
    """On a box 2 long, the last cell becomes five times as long as the first."""
    return np.column_stack([(5 ** (points[:, 0] / 2) - 1) / 2, points[:, 1:]])


def critical_load(folder, dimension, simplices, element, across):
    size, cells = [10, 1, 1][:dimension], [5 * across, across, 1][:dimension]
    path = grid_file(folder / "column.msh", size, cells, simplices)
    # Held in z and with no Poisson effect, a solid has the same answer as a sheet.
    supports = [{"where": {"z": [0, 1]}, "fix": "z"}] * (dimension - 2)
    # Half of a pinned column, whose mode is smooth. A clamp's singular corners would slow the rate.
    supports += [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 10}, "fix": "y"}]
    tables = bar(
        size, cells, element=element, material={"young": 1, "poisson": 0}, support=supports
    )
    tables = on_file(path, tables)
    tables["mesh"]["accuracy"] = (
        "estimate" if across == (8 if element == "linear" else 4) else "unchecked"
    )
    return run(tables, folder / "out", overwrite=True)


@pytest.mark.parametrize(
    ("dimension", "simplices", "element", "order", "sizes"),
    [
        *((2, simplices, "linear", 2, (8, 16, 32)) for simplices in (False, True)),
        *((2, simplices, "quadratic", 4, (4, 8, 16)) for simplices in (False, True)),
        pytest.param(3, False, "linear", 2, (8, 16, 32), marks=pytest.mark.long),
        pytest.param(3, True, "quadratic", 4, (4, 8, 16), marks=pytest.mark.long),
    ],
)
def test_the_euler_column_converges(tmp_path, dimension, simplices, element, order, sizes):
    """Theory: the error falls as h^(2 degree), to Euler's load with Engesser's shear term."""
    results = [critical_load(tmp_path, dimension, simplices, element, n) for n in sizes]
    coarse, middle, fine = (result.load_factors[0] for result in results)
    rate = math.log2((coarse - middle) / (middle - fine))
    assert rate == pytest.approx(order, abs=0.2)
    euler = math.pi**2 / 12 / 20**2
    limit = fine - (middle - fine) / (2**order - 1)
    assert limit == pytest.approx(euler / (1 + euler * (1 + 2 * 6 / 5)), rel=1e-3)
    error = results[0].summary["estimated_error"]["load_factor"]
    assert error == pytest.approx(coarse / limit - 1, abs=0.01, rel=0.2)
    assert (error > 0.03) == any("too stiff" in text for text in results[0].summary["warnings"])


def graded_case(folder, dimension, simplices, **stage):
    size, cells = [2, 1, 0.5][:dimension], [10, 5, 2][:dimension]
    path = grid_file(folder / "graded.msh", size, cells, simplices, graded)
    stage = {"objective": "buckling", "max_volume": 0.5, "filter_radius": 0.45} | stage
    return on_file(path, bar(size, cells, part=NO_PART, optimize=stage))


@pytest.mark.parallel
def test_the_hat_filter_weighs_by_volume(folder):
    """Independent: the dense matrix of all distances."""
    model = model_of(graded_case(folder, 2, simplices=True))
    midpoints = from_root(lambda: model.layout.mesh.midpoints)
    volumes = from_root(
        lambda: abs(signed_volumes(model.layout.mesh.points, model.layout.mesh.cells))
    )
    weights = np.maximum(0, 0.45 - cdist(midpoints, midpoints)) * volumes
    weights /= weights.sum(axis=1, keepdims=True)
    x, own = np.random.default_rng(0).random(len(volumes)), model.cells.indices
    hat = make_filter(model, model.case.optimize[0])
    np.testing.assert_allclose(hat.apply(x[own]), (weights @ x)[own])
    np.testing.assert_allclose(hat.transpose(x[own]), (x @ weights)[own])
    np.testing.assert_allclose(model.volume_fractions, volumes[own] / 2)
    hat.close()


@pytest.mark.parallel
def test_the_helmholtz_filter_damps_a_wave_as_theory_says(folder):
    """cos(k x) becomes cos(k x) / (1 + (k radius)^2 / 12), and the volume stays."""
    path = grid_file(folder / "graded.msh", [2, 1], [200, 2], warp=graded)
    stage = {
        "objective": "compliance",
        "max_volume": 0.5,
        "filter": "helmholtz",
        "filter_radius": 0.9,
    }
    model = model_of(on_file(path, bar([2, 1], [1, 1], optimize=stage)))
    wave = np.cos(math.pi * model.cell_values(lambda: model.layout.mesh.midpoints[:, 0]))
    helmholtz = make_filter(model, model.case.optimize[0])
    smooth = helmholtz.apply(1 + wave)
    np.testing.assert_allclose(smooth, 1 + wave / (1 + (math.pi * 0.9) ** 2 / 12), atol=1e-3)
    assert global_sum(model.volume_fractions * (smooth - 1 - wave)) == pytest.approx(0, abs=1e-10)
    helmholtz.close()


@pytest.mark.parallel
@pytest.mark.parametrize("kind", ["hat", "helmholtz"])
@pytest.mark.parametrize(("dimension", "simplices"), [(2, True), (2, False), (3, True)])
def test_gradients_on_a_graded_mesh(folder, kind, dimension, simplices):
    with discretized(graded_case(folder, dimension, simplices, filter=kind)) as discretization:
        for response in ("volume", "compliance", "buckling"):
            order = order_of(response, discretization)
            assert order == pytest.approx(2, abs=0.1), response


@pytest.mark.parallel
def test_a_later_filter_that_is_too_large_is_refused_before_the_first_stage(folder, monkeypatch):
    """Of 800 cells, the first has 9 weights for each and the second about 500, at 40 bytes."""
    monkeypatch.setattr("bucklex.design.filters.choice.job_memory", lambda: 4e6)
    stage = {"objective": "compliance", "max_volume": 0.5, "iterations": 1}
    tables = bar(
        [2, 1], [1, 1], part=NO_PART, optimize=[stage | {"filter_radius": r} for r in (0.08, 1.0)]
    )
    with pytest.raises(bucklex.InputError, match=r"optimize\[2\].filter_radius: .*helmholtz"):
        run(on_file(grid_file(folder / "m.msh", [2, 1], [40, 20]), tables), folder / "out")
    assert not (folder / "out/history.csv").exists()


@pytest.mark.long
@pytest.mark.parametrize("kind", ["hat", "helmholtz"])
def test_a_graded_mesh_gives_the_design_of_a_uniform_one(tmp_path, kind):
    stage = {"objective": "compliance", "max_volume": 0.5, "filter_radius": 0.12, "filter": kind}
    stage |= {"iterations": 70, "beta": {"start": 1, "end": 4, "factor": 2, "every": 20}}
    tables = bar([2, 1], [1, 1], part=NO_PART, optimize=stage, buckling={"modes": 0})
    tables["load"] = [{"where": {"x": 2, "y": [0.4, 0.6]}, "force": [0, -1]}]
    uniform, uneven = (
        run(
            on_file(grid_file(tmp_path / "m.msh", [2, 1], [80, 30], warp=warp), tables),
            tmp_path / name,
        )
        for name, warp in [("uniform", None), ("graded", graded)]
    )
    assert uneven.compliance == pytest.approx(uniform.compliance, rel=0.03)
    places = [read_design(result.output).mesh.midpoints for result in (uneven, uniform)]
    assert (
        np.abs(griddata(places[0], uneven.density, places[1], "nearest") - uniform.density).mean()
        < 0.06
    )


@given(st.permutations(range(27)))
def test_split_hexahedra_conform_whatever_their_numbers(numbers):
    box = box_mesh(Grid((1, 1, 1), (2, 2, 2)))
    points = box.points[np.argsort(numbers)]
    tetrahedra = split("hexahedron", np.array(numbers)[box.cells[:, box.shape.meshio_order]])[0]
    assert np.abs(signed_volumes(points, tetrahedra)).sum() == pytest.approx(1)
    assert len(Mesh(TETRAHEDRON, points, tetrahedra).boundary.cells) == 6 * 4 * 2
