"""The stress by which a part is judged, and a limit on it at a bolted hole."""

import shutil

import numpy as np
import pytest

from bucklex.analysis.surface_stress import surface_stress
from bucklex.model.singular import judged_fractions
from bucklex.part.build import build_part
from bucklex.part.check import solved_part
from bucklex.runtime.parallel import from_root, kept_on_root
from calculix import closed_volume, their_stresses
from cases import NO_PICTURES, bar, model_of, run
from meshes import write

DOWN = {"where": {"x": 40}, "force": [0, -1]}
SINGULAR = {
    "edge of a support": {"support": [{"where": {"x": 0, "y": [4, 16]}}], "load": [DOWN]},
    "inner corner": {
        "region": [{"where": {"x": [16, 40], "y": [8, 20]}, "keep": "void"}],
        "load": [{"where": {"x": 40, "y": [0, 8]}, "force": [0, -1]}],
    },
    "point load": {"load": [{"where": {"x": 8, "y": 20}, "force": [0, -1]}]},
    "edge of a shear load": {"load": [{"where": {"x": [10, 12], "y": 20}, "force": [1, 0]}]},
}


def peaks(tables, cell_size):
    """The stress that is judged, and the highest."""
    design = model_of(bar([40, 20], [40, 20], part={"cell_size": cell_size}, **tables))
    part = kept_on_root(
        lambda: build_part(design.case, design.layout, 1.0 - design.layout.void, None)
    )
    with solved_part(design, part) as solution:
        stress = surface_stress(solution)

    def found():
        judged = judged_fractions(solution.model.layout, part.value.free, design.layout.mesh)
        return (judged * stress.value).max(), stress.value.max()

    return from_root(found)


@pytest.mark.parametrize(
    "place",
    [pytest.param(p, marks=[pytest.mark.parallel] * (p == "inner corner")) for p in SINGULAR],
)
def test_the_judged_stress_converges_where_the_peak_does_not(place):
    """Williams (1952), Flamant: the peak grows without bound as the cells shrink."""
    tables = SINGULAR[place] | {"buckling": {"modes": 0}}
    (coarse, coarse_peak), (fine, fine_peak) = peaks(tables, 1), peaks(tables, 0.4)
    assert fine_peak > 1.15 * coarse_peak
    assert fine == pytest.approx(coarse, rel=0.04)


def test_a_notch_of_the_design_counts_in_full():
    design = model_of(bar([40, 20], [40, 20], load=[DOWN]))
    x, y = design.layout.mesh.midpoints.T
    part = build_part(design.case, design.layout, 1.0 * (y < 10 + 2 * np.abs(x - 20)), None)
    in_the_notch = np.linalg.norm(part.mesh.points - [20, 10], axis=1) < 4
    with solved_part(design, kept_on_root(lambda: part)) as solution:
        judged = judged_fractions(solution.model.layout, part.free, design.layout.mesh)
    assert in_the_notch.any() and (judged[in_the_notch] == 1).all()


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("ccx"), reason="apt-get install calculix-ccx")
def test_a_3d_limit_is_met_at_a_bolted_hole_in_calculix(tmp_path):
    script = """SetFactory("OpenCASCADE"); Box(1) = {-9, -9, 0, 42, 18, 6};
    Cylinder(2) = {0, 0, -1, 0, 0, 8, 3};
    BooleanDifference{ Volume{1}; Delete; }{ Volume{2}; Delete; }
    """
    tables = {
        "mesh": {"file": write(tmp_path / "tab.geo", script), "cell_size": 1.5},
        "material": {"young": 7e4, "poisson": 0.3},
        "bolt": {"where": {"cylinder": {"from": [0, 0, 0], "to": [0, 0, 6], "radius": 3}}},
        "load": {"where": {"x": 33, "y": [-3, 3]}, "force": [3000, 150, 0]},
        "buckling": {"modes": 0},
        "optimize": {"objective": "volume", "max_stress": 200, "iterations": 100},
        "part": {"shape_iterations": 12},
        "output": NO_PICTURES,
    }
    result = run(tables, tmp_path / "out")
    part = result.summary["part"]
    assert result.feasible and part["corrections"] == 0 and part["max_stress"] > 0.93 * 200
    assert closed_volume(result.output / "part.stl") < 0.5 * 42 * 18 * 6
    (theirs,) = their_stresses(result.output)[1]
    assert theirs == pytest.approx(part["max_stress"], rel=0.05) and theirs < 200
