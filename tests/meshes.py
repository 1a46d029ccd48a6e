"""Small mesh files of our own. Most hold one bar, 4 x 1 (x 1), whose answer is known."""

from contextlib import contextmanager

import gmsh
import meshio
import numpy as np

import bucklex
from bucklex.mesh.geometry.grid import Grid
from bucklex.mesh.geometry.simplices import split
from bucklex.mesh.readers.reader import read_mesh
from bucklex.mesh.size import MemoryBudget
from bucklex.mesh.voxels import box_mesh
from bucklex.runtime.parallel import on_root
from cases import NO_PART, NO_PICTURES, run

BAR_GEO = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1};
Rectangle(2) = {2, 0, 0, 2, 1};
BooleanFragments{ Surface{1, 2}; Delete; }{}
Physical Curve("wall") = Curve In BoundingBox{-0.1, -1, -1, 0.1, 2, 1};
Physical Curve("Tip", 7) = Curve In BoundingBox{3.9, -1, -1, 4.1, 2, 1};
Physical Surface("left half", 7) = {1};
Mesh.MeshSizeMax = 0.5;
"""


def write(path, text):
    on_root(lambda: path.write_bytes(text if isinstance(text, bytes) else text.encode()))
    return path


@contextmanager
def gmsh_model(**options):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in {"General_Terminal": 0, **options}.items():
            gmsh.option.setNumber(name.replace("_", "."), value)
        yield gmsh.model
    finally:
        gmsh.finalize()


def meshed(path, script, **options):
    """Has gmsh mesh the script and save it."""

    def make():
        path.with_suffix(".source.geo").write_text(script)
        with gmsh_model(**options) as model:
            gmsh.open(str(path.with_suffix(".source.geo")))
            model.mesh.generate(3)
            gmsh.write(str(path.with_suffix(".msh")))
        path.with_suffix(".msh").rename(path)

    on_root(make)
    return path


def grid_file(path, size, cells, simplices=False, warp=None):
    """A box as a file, optionally of simplices, and optionally with its nodes moved."""
    box = box_mesh(Grid(tuple(size), tuple(cells)))
    kind, rows = box.shape.meshio_name, box.cells[:, box.shape.meshio_order]
    if simplices:
        kind, rows = ("triangle", "tetra")[len(size) - 2], split(kind, rows)[0]
    points = warp(box.points) if warp else box.points
    points = np.pad(points, ((0, 0), (0, 3 - len(size))))
    tags = {
        name: [np.zeros(len(rows), dtype=int)] for name in ("gmsh:physical", "gmsh:geometrical")
    }
    mesh = meshio.Mesh(points, [(kind, rows)], cell_data=tags)
    on_root(lambda: meshio.gmsh.write(path, mesh, "2.2", binary=False))
    return path


def read_file(path, **keys):
    """The mesh of a file, with those keys of `[mesh]`. Nothing is solved."""
    case = bucklex.Case(
        mesh={"file": path} | keys,
        material={"young": 1.0, "poisson": 0},
        support=[{"where": {"x": 0}}],
        load=[{"where": {"x": 4}, "pressure": 1.0}],
    )
    return read_mesh(path, case, MemoryBudget(8e9, 1, False, 0))[0]


def pulled(path, held, loaded, dimension=2, mesh=None, **tables):
    """Pulled by a unit force, with no Poisson effect: the compliance is sum(L / (E A))."""
    case = {
        "mesh": {"file": path} | (mesh or {}),
        "material": {"young": 1.0, "poisson": 0},
        "support": [{"where": held}],
        "load": [{"where": loaded, "force": [1, 0, 0][:dimension]}],
        "buckling": {"modes": 0},
        "output": NO_PICTURES,
        "part": NO_PART,
    }
    return run(case | tables, path.parent / "out", overwrite=True)
