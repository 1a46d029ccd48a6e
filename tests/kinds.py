"""The same two structures on every kind of mesh. Both are 1 thick."""

from cases import bar
from meshes import write

KINDS = ["2D", "3D", "shell", "voxels"]
# Of a stage that ends black and white soon.
BRIEF = {"iterations": 36, "beta": {"start": 2, "end": 32, "factor": 2, "every": 6}}
STEEL = {"young": 210e3, "poisson": 0.3}


def vector(kind, x, y, z=0):
    return [x, y] if kind in ("2D", "shell") else [x, y, z]


def _of_script(folder, kind, script, size):
    mesh = {"file": write(folder / "part.geo", script), "cell_size": size}
    tables = bar([1, 1], [1, 1], buckling={"modes": 0}, material={"young": 1.0, "poisson": 0})
    if kind == "voxels":
        tables["solver"] = {"linear": "multigrid"}
        return tables | {"mesh": mesh | {"grid": "voxel", "cell_size": size / 2}}
    if kind == "shell":
        tables["material"]["thickness"] = 1.0
    return tables | {"mesh": mesh | {"element": "shell" if kind == "shell" else "quadratic"}}


def _flat(kind):
    return kind in ("2D", "shell")


def beam(folder, kind, **tables):
    """20 x 1, clamped at x = 0."""
    body = "Rectangle(1) = {0, 0, 0, 20, 1};" if _flat(kind) else "Box(1) = {0, 0, 0, 20, 1, 1};"
    size = 0.25 if kind == "voxels" and "moment" in str(tables) else 0.5
    return _of_script(folder, kind, f'SetFactory("OpenCASCADE"); {body}', size) | tables


def eye(folder, kind, size=0.7, **tables):
    """24 x 8, clamped at x = 0, with a bore of radius 2 about (20, 0)."""
    script = """SetFactory("OpenCASCADE");
    Rectangle(1) = {0, -4, 0, 24, 8}; Disk(2) = {20, 0, 0, 2};
    BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };"""
    body, face = ("Surface", "Curve") if _flat(kind) else ("Volume", "Surface")
    script += "Extrude {0, 0, 1} { Surface{3}; }" * (not _flat(kind))
    script += f"""Physical {body}("body") = {body}{{:}};
    Physical {face}("bore") = {face} In BoundingBox{{17, -3, -1, 23, 3, 2}};"""
    return _of_script(folder, kind, script, size) | tables
