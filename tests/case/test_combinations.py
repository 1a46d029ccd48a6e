"""Keys that do not go together are refused, with the key and a remedy."""

import pytest

import bucklex
from cases import column, model_of

TIP = column()["load"][0]
BESO = {"method": "beso", "objective": "compliance", "max_volume": 0.5}
LEVEL_SET = BESO | {"method": "level-set"}
DENSITY = BESO | {"method": "density"}
CELL = {"periodic": {}, "load": [], "support": []}
ISOTROPIC = column()["material"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"optimize": BESO | {"objective": "buckling"}}, '"beso" offers objective = "compliance"'),
        ({"optimize": BESO | {"min_load_factor": 1}}, "max_volume or max_mass alone"),
        ({"optimize": BESO | {"beta": 3}}, 'beta goes with method = "density"'),
        ({"optimize": DENSITY | {"holes": [2, 1]}}, 'holes goes with method = "level-set"'),
        ({"optimize": LEVEL_SET, "mesh": {"file": "part.msh"}}, '"level-set" needs a box'),
        ({"optimize": LEVEL_SET, "nonlinear": {}}, 'needs method = "density" or "beso"'),
        ({"optimize": DENSITY | {"objective": "buckling"}, "nonlinear": {}}, "not offered"),
        ({"optimize": DENSITY | {"min_size": 0.2, "filter_radius": 0.1}}, "at least min_size"),
        ({"optimize": {"max_volume": 0.5}}, r"optimize\[1\].objective: is missing"),
        ({"optimize": {"minimize": "volume", "max_stress": 1}}, "no response of an extension"),
        ({"nonlinear": {}, "load": [TIP, TIP | {"case": "b"}]}, "one load case"),
        ({"nonlinear": {}, "solver": {"linear": "multigrid"}}, 'needs solver.linear = "direct"'),
        ({"load": {"gravity": [0, -1]}}, "needs material.density"),
        ({"load": {"temperature": 5}}, "needs material.expansion"),
        ({"load": {"force": [1, 0]}}, r"load\[1\].where: is missing"),
        ({"load": TIP | {"preload": True}}, "every load is a preload"),
        ({"support": {"where": {"x": 0}, "fix": "x", "displacement": [0, 1]}}, 'add "y" to fix'),
        ({"material": ISOTROPIC | {"cell": "c.toml"}}, "one of the three"),
        ({"material": {"stiffness": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}}, "positive definite"),
        ({"material": {"stiffness": [[2, 1, 0], [0, 2, 0], [0, 0, 1]]}}, "symmetric"),
        ({"periodic": {}}, "takes no support"),
        (CELL | {"periodic": {"waves": "all"}}, "waves need a load"),
        (CELL | {"periodic": {"strain": [1, 0, 0], "waves": [3.14, 0]}}, "a list of phases"),
    ],
)
def test_when_the_case_is_read(tables, message):
    with pytest.raises(bucklex.InputError, match=message):
        bucklex.Case(**column(**tables))


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"optimize": DENSITY | {"extrude": "z"}}, "extrude: a 2D mesh has no z"),
        (
            {"spring": {"where": {"x": 2, "y": 0}, "foundation": [1, 1]}},
            "single nodes have no area",
        ),
        ({"material": {"cell": "absent.toml"}}, "material.cell: .*absent.toml"),
        ({"support": [{"where": {"x": 0}, "displacement": [1, 0]}] * 2}, "Select each node once"),
        (CELL | {"periodic": {"strain": [1, 0, 0, 0, 0, 0]}}, "strain: needs 3 components"),
    ],
)
def test_when_the_mesh_is_known(tables, message):
    with pytest.raises(bucklex.InputError, match=message):
        model_of(column(**tables))
