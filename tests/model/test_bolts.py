"""Bolts. The expected values are from statics, and from the sizes of the bodies."""

import numpy as np
import pytest

import bucklex
from bucklex.mesh.selection.where import Selection
from bucklex.model.conditions.loads import covered_fractions, selected_area
from bucklex.responses.results.metrics import metrics_of
from cases import discretized, model_of, order_of, solved
from kinds import eye, vector
from meshes import write
from nodal import layout_of

SOLIDS = ["2D", "3D", "voxels"]


def bolted(folder, kind, bolt=(), **tables):
    """The eye, held by its bore and pulled and bent at its other end."""
    load = [{"where": {"x": 0}, "force": vector(kind, -3, 1)}]
    held = {"support": [], "bolt": [{"where": "bore"} | dict(bolt)], "load": load}
    return eye(folder, kind, 1.0, **held | tables)


def figures(tables):
    with discretized(tables) as discretization:
        return metrics_of(solved(discretization, 1))


@pytest.mark.parallel
@pytest.mark.parametrize("kind", SOLIDS)
def test_its_reaction_balances_the_load(folder, kind):
    found = figures(bolted(folder, kind, {"name": "M4"}))
    joint = found.reactions["M4"]
    assert joint.force[:2] == pytest.approx([3, -1], abs=1e-3) and found.imbalance < 1e-3
    assert joint.at[:2] == pytest.approx([20, 0], abs=0.3)
    assert joint.moment[-1] == pytest.approx(joint.at[0] + 3 * joint.at[1], rel=1e-3)


@pytest.mark.parallel
@pytest.mark.parametrize("kind", SOLIDS)
def test_a_stiff_body_moves_by_its_load_over_the_stiffness(folder, kind):
    load = [{"where": {"x": 0}, "force": vector(kind, -3, 0)}]
    tables = bolted(folder, kind, {"stiffness": 1e-4}, load=load)
    assert figures(tables).compliance == pytest.approx(9 / 1e-4, rel=2e-3)


@pytest.mark.parallel
def test_gradients_on_voxels(folder):
    stage = {"objective": "volume", "max_stress": 1}
    tables = bolted(folder, "voxels", optimize=stage, buckling={"modes": 0})
    with discretized(tables) as discretization:
        assert discretization.model.suits_voxels
        assert order_of("stress", discretization) == pytest.approx(2, abs=0.1)


def block(folder, script, where, **keys):
    """A body with a bore of diameter 4 along z."""
    script = f"""SetFactory("OpenCASCADE"); {script} Cylinder(9) = {{0, 0, -1, 0, 0, 9, 2}};
    BooleanDifference{{ Volume{{1}}; Delete; }}{{ Volume{{2:9}}; Delete; }}"""
    mesh = {"file": write(folder / "block.geo", script.replace("{2:9}", keys.pop("cut", "{9}")))}
    return {
        "mesh": mesh | {"cell_size": 1.0},
        "material": {"young": 5.0, "poisson": 0.3},
        "bolt": [{"where": where} | keys],
        "load": [{"where": {"z": 0}, "force": [1, 0, 0]}],
    }


PLATE = "Box(1) = {-5, -5, 0, 10, 10, 3};"
BORE = {"cylinder": {"from": [0, 0, -1], "to": [0, 0, 9], "radius": 2}}
RING = np.pi * (3.6**2 - 4)


@pytest.mark.parametrize(
    ("script", "keys", "washer", "area"),
    [
        (PLATE, {}, 7.2, 12 * np.pi + 2 * RING),
        (PLATE, {"washer": 6}, 6, 22 * np.pi),
        ("Cylinder(1) = {0, 0, 0, 0, 0, 3, 3};", {}, 5.85, 21.1 * np.pi),
        (
            PLATE + "Cone(2) = {0, 0, 2.5, 0, 0, 1, 2, 3};",
            {"cut": "{2, 9}"},
            7.2,
            10 * np.pi + 2 * RING + 2.25 * np.pi * (2**0.5 - 1),
        ),
        (
            "Box(1) = {-5, -5, 0, 10, 10, 6}; Cylinder(2) = {0, 0, 3, 0, 0, 4, 3};",
            {"cut": "{2, 9}"},
            7.2,
            17 * np.pi + RING,
        ),
    ],
    ids=["plate", "stated washer", "narrow boss", "chamfer", "counterbore"],
)
def test_it_holds_the_bore_and_a_seat_at_each_end(folder, script, keys, washer, area):
    layout = layout_of(block(folder, script, BORE, **keys))
    (joint,), mesh = layout.conditions.spring, layout.mesh
    assert (joint.bore, joint.washer) == pytest.approx((4, washer), rel=0.01)
    assert joint.stiffness == pytest.approx([5 * 4] * 3)
    corners = mesh.points[mesh.boundary.nodes]
    sizes = np.linalg.norm(np.cross(*np.diff(corners, axis=1).swapaxes(0, 1)), axis=1) / 2
    covered = covered_fractions(mesh, selected_area(mesh, joint.where, ""))
    assert sizes @ covered == pytest.approx(area, rel=0.03)


def test_a_design_keeps_the_collar_under_the_washer(folder):
    stage = {"objective": "compliance", "max_volume": 0.5}
    model = model_of(bolted(folder, "2D", optimize=stage, design={"keep_faces": False}))
    mesh = model.layout.mesh
    inside = np.linalg.norm(mesh.midpoints - [20, 0], axis=1) < 3.6
    assert np.array_equal(model.layout.solid, inside)
    assert Selection(mesh, model.conditions.region[0].cells, "").cells().sum() == inside.sum()


@pytest.mark.quick
@pytest.mark.parametrize(
    ("script", "where", "keys", "message"),
    [
        (PLATE, {"z": 3}, {}, r"bolt\[1\].where: it has no round bore"),
        (PLATE, BORE, {"washer": 3}, r"bolt\[1\].washer: .* exceed the bore's, which is 4"),
        (
            PLATE + "Cylinder(2) = {3.5, 3.5, -1, 0, 0, 9, 1};",
            [BORE, {"cylinder": {"from": [3.5, 3.5, -1], "to": [3.5, 3.5, 9], "radius": 1}}],
            {"cut": "{2, 9}"},
            r"2 bores. Give each its own \[\[bolt\]\]",
        ),
    ],
    ids=["no bore", "small washer", "two bores"],
)
def test_refusals(folder, script, where, keys, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(block(folder, script, where, **keys))
