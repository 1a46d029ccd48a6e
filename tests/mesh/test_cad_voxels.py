"""CAD parts on voxels. Expected values are closed forms of the true shapes."""

import tomllib
from contextlib import closing

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bucklex
from bucklex.commands.steps.initial import initial_design
from bucklex.discretization.assembled.discretization import AssembledDiscretization
from bucklex.discretization.density import DensityField
from bucklex.discretization.discretize import discretize
from bucklex.discretization.voxel.discretization import VoxelDiscretization
from bucklex.mesh.cubes.crossings import Crossings
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.voxels import box_mesh, frame_around, voxelized
from bucklex.model.derived import DerivedModel, refined, restricted
from bucklex.runtime.clock import Clock
from bucklex.runtime.parallel import total
from bucklex.store.part_files import read_part
from cases import (
    CUBIC,
    NO_PART,
    NO_PICTURES,
    ROOT,
    assert_same_run,
    discretized,
    history_of,
    model_of,
    order_of,
    run,
    solved,
    succeed,
    write_case,
)
from discretization.test_voxel import MULTIGRID, assert_close
from meshes import BAR_GEO, write

parallel = pytest.mark.parallel
LUG = ROOT / "meshes/lug.step"
GROUPS = """
Physical Surface("foot") = Surface In BoundingBox{-9, -9, -0.1, 9, 9, 0.1};
Physical Surface("top") = Surface In BoundingBox{-9, -9, H - 0.1, 9, 9, H + 0.1};
Physical Surface("bore") = Surface In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, H + 1};
Physical Volume("all") = Volume{:};
"""
TUBE = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, H, 2};
Cylinder(2) = {0, 0, 0, 0, 0, H, 1};
BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }
"""
AREA, SECOND_MOMENT = np.pi * (4 - 1), np.pi / 4 * (16 - 1)


def tube(folder, height, cell_size, **tables):
    """Of radii 1 and 2, clamped at its foot and pressed at its top."""
    path = write(folder / "tube.geo", f"H = {height};{TUBE}{GROUPS}")
    return {
        "mesh": {"file": path, "grid": "voxel", "cell_size": cell_size},
        "material": {"young": 1.0, "poisson": 0.3},
        "support": [{"where": "foot"}],
        "load": [{"where": "top", "force": [0, 0, -1]}],
        "buckling": {"modes": 2},
        "output": NO_PICTURES,
        "part": NO_PART,
    } | tables


@pytest.mark.parametrize("seed", range(6))
def test_cut_cells_take_their_fractions_of_a_turned_block(seed):
    """Against points counted inside it, eight along each edge of a cell."""
    random = np.random.default_rng(seed)
    size, turn = random.uniform(3, 6, 3), Rotation.random(random_state=seed)
    block = box_mesh(Grid(tuple(size), (2, 3, 2))).as_simplices()
    block.points = turn.apply(block.points) + (shift := random.normal(size=3))
    mesh = voxelized(block, frame_around(block, 0.7, random.choice([0, 0.5, 1], 3)))
    offsets = (np.indices((8, 8, 8)).reshape(3, -1).T + 0.5) * 0.7 / 8
    points = (mesh.points[mesh.cells[:, :1]] + offsets - shift).reshape(-1, 3)
    is_inside = (np.abs(turn.inv().apply(points) - size / 2) < size / 2).all(axis=1)
    fractions = Crossings(block, mesh.frame).fractions[*mesh.cell_grid_indices]
    errors = fractions - is_inside.reshape(len(mesh.cells), -1).mean(axis=1)
    assert np.abs(errors).max() < 0.15 and np.abs(errors).mean() < 0.015
    assert mesh.volumes.sum() == pytest.approx(size.prod())
    assert mesh.fill.min() >= 0.015 and mesh.pieces().max() == 0


@pytest.mark.parametrize("seed", range(6))
def test_cut_cells_give_a_turned_plate_its_second_moment(seed):
    """It is b t^3 / 12. Cells that had only their fractions would give up to 40% more."""
    random = np.random.default_rng(seed)
    size = np.array([12, 12, random.uniform(2.2, 3.5)])
    turn = Rotation.random(random_state=seed) if seed % 2 else Rotation.identity()
    plate = box_mesh(Grid(tuple(size), (2, 2, 1))).as_simplices()
    plate.points = turn.apply(plate.points - size / 2)
    mesh = voxelized(plate, frame_around(plate, 1.0, random.random(3)))
    heights = turn.inv().apply(mesh.midpoints)[:, 2]
    assert mesh.volumes @ heights == pytest.approx(0, abs=0.005 * size.prod())
    second = mesh.volumes @ (heights**2 + 1 / 12)
    assert second == pytest.approx(size.prod() * size[2] ** 2 / 12, rel=0.06)


@pytest.mark.long
@parallel
def test_a_tube_has_eulers_load_and_its_own_mass(folder):
    tables = tube(folder, 60.2, 0.37, solver=MULTIGRID)
    tables["material"] = {"young": 1.0, "poisson": 0, "density": 3}
    result = run(tables, folder / "out")
    euler = np.pi**2 * SECOND_MOMENT / (2 * 60.2) ** 2
    assert result.load_factors == pytest.approx([euler, euler], rel=0.02)
    assert result.compliance == pytest.approx(60.2 / AREA, rel=0.015)
    assert result.summary["mass"] == pytest.approx(3 * AREA * 60.2, rel=0.01)
    assert result.summary["cells"] < 0.8 * 11 * 11 * 163  # The bore and the corners have none.


@pytest.mark.long
@parallel
@pytest.mark.parametrize("cell_size", [0.37, 0.48])
def test_loads_on_faces_keep_their_totals_and_moments(folder, cell_size):
    loads = [
        {"where": "top", "force": [1, 2, 3], "case": "force"},
        {"where": "bore", "traction": [0, 1, 0], "case": "traction"},
        {"where": "top", "pressure": 2, "case": "lid"},
        {"where": "bore", "pressure": 1, "case": "inside"},
        {"gravity": [1, 0, 0], "case": "weight"},
    ]
    tables = tube(folder, 5.1, cell_size, load=loads, support=[])
    tables["material"]["density"] = 1
    tables["spring"] = [{"where": "foot", "foundation": [1, 1, 1]}]
    with discretized(tables) as discretization:
        model = discretization.model
        design = DensityField(np.ones(len(model.volumes)), CUBIC)
        forces = {
            n: each.force(design).reshape(-1, 3) for n, each in discretization.loadings.items()
        }
        sums = {name: total(force.sum(axis=0)) for name, force in forces.items()}
        moments = {
            n: total(np.cross(model.node_coordinates, f).sum(axis=0)) for n, f in forces.items()
        }
        virial = total((model.node_coordinates * forces["inside"]).sum())
        lifted = discretization.stiffness.internal_force(design, np.ones(len(model.free)))
    assert sums["force"] == pytest.approx([1, 2, 3], abs=1e-12)
    assert moments["force"] == pytest.approx(np.cross([0, 0, 5.1], [1, 2, 3]), abs=1e-3)
    # The facets of a circle are up to 1.2% short of its area.
    bore, near = 2 * np.pi * 5.1, {"rel": 0.015, "abs": 0.02}
    assert sums["traction"] == pytest.approx([0, bore, 0], **near)
    assert moments["traction"] == pytest.approx([-bore * 5.1 / 2, 0, 0], **near)
    assert sums["lid"] == pytest.approx([0, 0, -2 * AREA], **near)
    assert sums["inside"] == pytest.approx([0, 0, 0], abs=1e-9)
    assert virial == pytest.approx(bore, rel=0.015)
    assert sums["weight"] == pytest.approx([AREA * 5.1, 0, 0], **near)
    assert total(lifted.sum()) == pytest.approx(3 * AREA, rel=0.015)


@parallel
def test_the_kernels_equal_the_assembled_operators_on_a_part(folder):
    tables = tube(folder, 14.3, 0.48, solver=MULTIGRID | {"levels": 3})
    with (
        discretized(tables) as voxels,
        closing(
            AssembledDiscretization(voxels.model.solved_by("direct", "auto"), Clock())
        ) as matrices,
    ):
        assert isinstance(voxels, VoxelDiscretization)
        model = voxels.model
        design = DensityField(0.6 + np.sin(model.cells.indices**2) / 3, CUBIC)
        block = model.noise(2, 1)

        def products(discretization):
            operator, solver = discretization.stiffness.system(design)
            geometric = discretization.geometric_stiffness("default").operator(design, block[:, 0])
            return operator.multiply(block), geometric.multiply(block), solver.solve(block)

        for *pair, tolerance in zip(
            products(voxels), products(matrices), [1e-11, 1e-11, 1e-5], strict=True
        ):
            assert_close(*pair, tolerance)


@parallel
def test_taylor_on_cut_cells(folder):
    stage = {"objective": "buckling", "max_stress": 1, "max_volume": 0.5, "ks": 5}
    tables = tube(folder, 3.1, 0.48, optimize=stage, design={"keep_faces": False})
    tables["material"]["density"] = 1
    tables["region"] = [{"where": {"z": [1.6, 4]}, "young": 2.0}]
    tables["load"] = [{"where": "top", "force": [0.01, 0, -0.1]}, {"gravity": [0, 0, -1e-3]}]
    with discretized(tables) as discretization:
        for name in ("compliance", "stress", "buckling"):
            assert order_of(name, discretization) == pytest.approx(2, abs=0.1), name


def lug(iterations=3, **mesh):
    return {
        "mesh": {"file": str(LUG), "cell_size": 7} | mesh,
        "material": {"young": 2300.0, "poisson": 0.35},
        "support": [{"where": {"x": 0}}],
        "load": [{"where": "surface 8", "force": [0, 0, -2000]}],
        "buckling": {"modes": 0},
        "optimize": {"objective": "compliance", "max_volume": 0.6, "iterations": iterations},
        "output": NO_PICTURES,
        "part": NO_PART,
    }


@pytest.mark.parametrize(
    ("change", "shape", "said"),
    [
        ({}, "hexahedron", "Voxels of 7"),
        (lug(element="linear"), "tetrahedron", ""),
        (lug(grid="fitted"), "tetrahedron", ""),
        ({"optimize": []}, "tetrahedron", ""),
        ({"nonlinear": {}}, "tetrahedron", "not voxels, because of [nonlinear]"),
    ],
)
def test_voxels_are_the_default_for_an_optimization_that_names_no_element(log, change, shape, said):
    model = model_of(lug() | change)
    assert model.shape.name == shape and said in log.text
    on_tetrahedra = "linear" if model.case.optimize else "quadratic"
    assert model.element == ("incompatible" if shape == "hexahedron" else on_tetrahedra)


@pytest.mark.long
def test_without_a_cell_size_a_longer_run_gets_fewer_cells(log):
    counts = []
    for stages in (40, 80):
        tables = lug(300, cell_size=None) | {"buckling": {"modes": 2}}
        tables["optimize"] = [tables["optimize"] | {"min_load_factor": 1}] * stages
        counts.append(model_of(tables).cells.count)
    assert "chosen for a run of about ten minutes" in log.text
    assert 1.3 < counts[0] / counts[1] < 2.5


def test_a_gap_finer_than_the_voxels_gets_a_fitted_mesh_or_a_refusal(tmp_path, log):
    script = 'SetFactory("OpenCASCADE"); Box(1) = {0,0,0,4,1,1}; Box(2) = {0,1.1,0,4,1,1};'
    tables = lug(file=write(tmp_path / "two.geo", script), cell_size=0.5)
    tables["load"] = [{"where": {"x": 4}, "force": [1, 0, 0]}]
    assert model_of(tables).shape.name == "tetrahedron" and "cannot resolve" in log.text
    tables["mesh"]["grid"] = "voxel"
    with pytest.raises(bucklex.InputError, match=r"mesh\.cell_size: .* a gap 0.1 wide"):
        model_of(tables)


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ({"cell_size": 0.01}, "would need"),
        ({"element": "quadratic"}, "voxels are not quadratic"),
        ({"file": "flat.geo"}, "needs a 3D part"),
    ],
)
def test_voxels_that_cannot_be_are_refused(tmp_path, monkeypatch, mesh, message):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "flat.geo", BAR_GEO)
    with pytest.raises(bucklex.InputError, match=message):
        model_of(lug(grid="voxel", **mesh))


@pytest.mark.long
def test_a_run_resumed_from_its_folder_on_two_ranks_matches_one_unbroken_rank(tmp_path):
    whole, parts = (run(lug(n), tmp_path / str(n)) for n in (5, 2))
    stored = tomllib.loads((parts.output / "resolved.toml").read_text())
    assert stored["mesh"] == {
        "file": "mesh.npz",
        "cell_size": 7,
        "grid": "voxel",
        "whole_facets": False,
        "element": "incompatible",
    }
    options = "-o", parts.output, "--resume", "--set"
    succeed("run", parts.output / "resolved.toml", *options, "optimize.iterations=4", ranks=2)
    succeed("run", write_case(tmp_path / "case.toml", lug(5)), *options[:-1])
    compliances = ([row["compliance"] for row in history_of(r.output)] for r in (whole, parts))
    np.testing.assert_allclose(*compliances, rtol=1e-6)


@pytest.mark.long
def test_a_run_on_tetrahedra_stays_on_them_when_resumed(tmp_path):
    first = run(lug(1, element="linear"), tmp_path)
    assert run(lug(2), tmp_path, resume=True).summary["cells"] == first.summary["cells"]


@pytest.mark.long
def test_the_part_is_trimmed_by_the_true_faces(tmp_path):
    stage = {"objective": "compliance", "max_volume": 0.7, "iterations": 30, "beta": 16}
    tables = tube(tmp_path, 5.1, 0.42, optimize=stage, part={"rounds": 0})
    tables |= {"load": [{"where": "top", "force": [1, 0, 0]}], "buckling": {"modes": 0}}
    result = run(tables, tmp_path / "out")
    points, part = read_part(result.output).mesh.points, result.summary["part"]
    radii = np.linalg.norm(points[:, :2], axis=1)
    sag = 0.045 * part["cell_size"]  # Mmg's tolerance. The voxels reach ten times as far.
    assert radii.min() > 1 - sag and radii.max() < 2 + sag and (radii > 1.985).sum() > 100
    assert (points[:, 2].min(), points[:, 2].max()) == pytest.approx((0, 5.1))
    assert part["volume_fraction"] == pytest.approx(0.7, abs=1e-3) and part["bodies"] == 1
    assert part["compliance"] == pytest.approx(result.compliance, rel=0.1)
    assert result.verify(quiet=True)["part"]["compliance"] == pytest.approx(part["compliance"])


@pytest.mark.long
@pytest.mark.parametrize("grids", [("voxel", "fitted"), ("fitted", "voxel"), ("voxel", "voxel")])
def test_a_run_starts_another_on_any_other_mesh(tmp_path, grids):
    """The design is a ramp along the tube, whose mean is a half."""
    old, new = (tube(tmp_path, 6, size) for size in (0.36, 0.48))
    old["mesh"]["grid"], new["mesh"]["grid"] = grids
    heights = model_of(old).layout.mesh.midpoints[:, 2]
    old |= {"design": {"initial": (0.1 + 0.8 * heights / 6).clip(0, 1)}, "buckling": {"modes": 0}}
    model = model_of(new | {"design": {"initial": run(old, tmp_path / "old").output}})
    density = model.cells.gather(initial_design(model))
    assert np.abs(density - 0.1 - 0.8 * model.layout.mesh.midpoints[:, 2] / 6).max() < 0.07
    assert model.layout.mesh.volumes @ density == pytest.approx(0.5 * AREA * 6, rel=0.05)


@parallel
def test_an_extensions_traction_on_a_face_acts_on_its_true_area(folder):
    extension = bucklex.Extension()

    @extension.load
    def press(state):
        return -state.u[2] / AREA * state.ds("top")

    tables = tube(folder, 6, 0.45, buckling={"modes": 0})
    by_function = tables | {"load": [{"function": "press"}]}
    with discretized(tables) as plain, discretized(by_function, [extension]) as pressed:
        expected, found = (solved(each, 1.0).compliance for each in (plain, pressed))
    assert found == pytest.approx(expected, rel=0.02)


def test_a_correction_on_finer_voxels_keeps_the_shape_and_the_load(tmp_path):
    model = model_of(tube(tmp_path, 6, 0.48))
    finer, parents = refined(model.layout, 2)
    coarse = model.layout.mesh
    assert finer.mesh.edge == pytest.approx(0.24)
    assert finer.mesh.volumes.sum() == pytest.approx(coarse.volumes.sum())
    assert np.abs(finer.mesh.midpoints - coarse.midpoints[parents]).max() < 0.48
    assert finer.loads[0].areas[:, 0].sum() == pytest.approx(
        model.layout.loads[0].areas[:, 0].sum()
    )


@pytest.mark.long
def test_a_wide_filter_on_coarse_voxels_does_not_stall_in_grey(tmp_path):
    """The same case on tetrahedra is the reference. As there, every cell is free: a tied wall
    is a cell and a half thick, which takes most of the material on so coarse a grid.
    """
    changes = {"mesh.cell_size": 4, "optimize.filter_radius": 7, "part.check": False}
    changes |= {"design.tie_cut_cells": False, "output.pictures": False}
    changes |= {"ultimate.check": False, "optimize.min_ultimate_factor": 0}
    changes |= {"buckling": {"modes": 2, "max_modes": 4}, "optimize.iterations": 60}
    changes["optimize.beta"] = {"start": 2, "end": 16, "factor": 2, "every": 10, "after": 20}
    changes["optimize.ks"] = 20
    found = {}
    for grid in ("voxel", "fitted"):
        case = bucklex.load_case(ROOT / "examples/lug.toml", changes | {"mesh.grid": grid})
        found[grid] = bucklex.run(case, tmp_path / grid, quiet=True)
    assert found["voxel"].feasible
    assert found["voxel"].compliance == pytest.approx(found["fitted"].compliance, rel=0.2)


def bent_tube(folder, **stage):
    stage = {"objective": "compliance", "max_volume": 0.6, "iterations": 12} | stage
    load = {"where": "top", "force": [1e-3, 0, 0]}
    return tube(folder, 8, 0.34, load=load, buckling={"modes": 0}, optimize=stage, part=NO_PART)


@pytest.mark.long
def test_the_level_set_runs_on_voxels_and_resumes_on_two_ranks(tmp_path):
    """Theory: in bending, the material far from the neutral plane counts most, so it stays."""
    keys = {"method": "level-set", "holes": [1, 0, 2], "volume_rate": 0.05}
    whole = run(bent_tube(tmp_path, **keys), tmp_path / "whole")
    assert whole.feasible and whole.volume_fraction == pytest.approx(0.6, abs=0.02)
    x, _, z = whole.mesh.cell_centers().points.T
    density, is_low = whole.mesh["density"], z < 4
    assert density[is_low & (abs(x) > 1.2)].mean() > density[is_low & (abs(x) < 0.6)].mean() + 0.15
    run(bent_tube(tmp_path, **keys, iterations=5), tmp_path / "parts")
    tables = bent_tube(tmp_path, **keys)
    tables["mesh"]["file"] = str(tables["mesh"]["file"])
    case = write_case(tmp_path / "case.toml", tables)
    succeed("run", case, "-o", tmp_path / "parts", "--resume", ranks=2)
    assert_same_run(tmp_path / "parts", tmp_path / "whole", 5e-3)


def test_loads_on_groups_and_inside_carry_over_to_the_voxels_that_are_not_void(tmp_path):
    """Leaving out no cell must change nothing, though such a mesh has lost its groups."""
    inside = {"x": [1.3, 1.6], "y": [-0.1, 0.1], "z": [1, 2]}
    loads = [{"where": "top", "force": [1, 0, 0]}, {"where": inside, "force": [0, 2, 0]}]
    model = model_of(tube(tmp_path, 3.1, 0.48, load=loads))
    fewer = DerivedModel(model, lambda layout: restricted(layout, ~layout.void))
    with closing(discretize(model)) as whole, closing(discretize(fewer)) as reduced:
        assert solved(reduced, 1).compliance == pytest.approx(solved(whole, 1).compliance)
