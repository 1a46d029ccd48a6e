"""The tables that a case has one of."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bucklex.case.tables.density_array import DensityArray
from bucklex.case.tables.values import (
    AnyCase,
    Count,
    FilePath,
    Number,
    PerAxis,
    Positive,
    Table,
    Vector,
    Whole,
    is_number_text,
    key,
    resolve_path,
)

MAX_CELLS = 200_000_000
MAX_MODES = 1000
LINEAR_SOLVER_OF = {"shift-invert": "direct", "multilevel": "multigrid"}


class Mesh(Table):
    retired = ("curved",)

    size: Annotated[tuple[Positive, ...], PerAxis] | None = key(
        "A box from the origin: two or three lengths."
    )
    cells: Annotated[tuple[Count, ...], PerAxis] | None = key(
        "The number of cells along each axis of the box.",
        shown="[chosen](methods.md#what-the-run-chooses) for an optimization",
    )
    file: FilePath | None = key("A mesh or CAD file, or a run's folder for its part.")
    cell_size: Positive | None = key(
        "The edge length of the voxels, or for meshing a CAD file.",
        shown="from the file; [chosen](methods.md#what-the-run-chooses) for an optimization",
    )
    grid: Annotated[Literal["voxel", "fitted"], AnyCase] | None = key(
        "`voxel` puts cubes of `cell_size` around a 3D part. `fitted` takes the file's own cells, "
        "or meshes it with triangles or tetrahedra.",
        shown="`voxel` if a 3D STEP, IGES, BREP or STL file, or a `.geo` with a `cell_size`, is "
        "optimized with no `element`",
    )
    unit: Annotated[Literal["um", "mm", "cm", "m", "in", "ft"], AnyCase] | None = key(
        "The unit in which to take a STEP or IGES file.",
        shown="that of `units`, or else the file's",
    )
    element: Annotated[Literal["linear", "incompatible", "quadratic", "shell"], AnyCase] = key(
        "The finite element. Wilson's `incompatible` quadrilaterals and hexahedra bend well with "
        "no more unknowns than linear ones. `shell` is for a surface in 3D, or a 2D mesh that may "
        "leave its plane.",
        "linear",
        shown="[by the mesh](meshes.md#elements)",
    )
    accuracy: Annotated[Literal["refine", "estimate", "unchecked"], AnyCase] | None = key(
        "For the analysis of a solid. `refine` reports the figures of ever finer cells until their "
        "error is small. `estimate` reports those of the given cells, with their error. "
        "`unchecked` solves only once.",
        shown="[`refine`, but `estimate` with an `element`](meshes.md#accuracy)",
    )
    whole_facets: bool = key(
        "Loads and springs take each facet whose midpoint is selected, and cut none.", False
    )
    close_gaps: Positive | None = key(
        "The solids of a STEP, IGES or BREP file are joined across gaps up to this wide."
    )

    @model_validator(mode="after")
    def _box_or_file(self) -> Self:
        if self.file and (self.size or self.cells):
            raise ValueError("give a file, or size and cells for a box, not both")
        if not self.file and not self.size:
            raise ValueError("give size and cells for a box, or a file")
        if not self.file and (self.cell_size or self.unit):
            raise ValueError("cell_size and unit go with a file. Remove them from a box")
        for name in ("grid", "close_gaps"):
            if not self.file and getattr(self, name):
                raise ValueError(f"{name} goes with a file. Remove it from a box")
        if self.grid == "voxel" and self.element == "quadratic":
            raise ValueError('voxels are not quadratic. Remove element, or set grid = "fitted"')
        if self.grid == "voxel" and self.accuracy == "refine":
            raise ValueError('voxels are not refined. Remove accuracy, or set grid = "fitted"')
        if self.element == "shell" and (self.grid == "voxel" or len(self.size or ()) == 3):
            raise ValueError("a shell is a surface. Give a 2D box, or a file without grid")
        if self.cells and len(self.size or ()) != len(self.cells):
            raise ValueError("size and cells must have the same length: two in 2D, three in 3D")
        return self


def _initial_design(value: object, info: ValidationInfo) -> float | Path | DensityArray:
    if isinstance(value, DensityArray):
        return value
    if isinstance(value, list | tuple) or getattr(value, "shape", None):
        return DensityArray.of(value)
    if isinstance(value, str | Path) and not is_number_text(value):
        return resolve_path(value, info)
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError("must be a density, a run folder, a .npy file or an array")
    if not 0 < float(min(value, 2) if isinstance(value, int) else value) <= 1:
        raise ValueError("a uniform density must be above 0 and at most 1")
    return float(value)


def _plain_design(value: float | Path | DensityArray) -> object:
    if isinstance(value, DensityArray):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


_Initial = Annotated[
    float | Path | DensityArray,
    PlainValidator(_initial_design, json_schema_input_type=float | str),
    PlainSerializer(_plain_design),
]
_Penalty = Annotated[Number, Field(ge=1, le=20)]


class Design(Table):
    initial: _Initial | None = key(
        "A density, a run folder, or for a box a `.npy` array indexed `[ix, iy(, iz)]`. From "
        "Python, also an array like `result.density`."
    )
    penalty: _Penalty = key("The SIMP exponent of the density in the stiffness.", 3.0)
    stress_penalty: _Penalty | None = key(
        "The SIMP exponent in the stress of the geometric stiffness.", shown="`penalty`"
    )
    void_stiffness: Annotated[Number, Field(gt=0, lt=1)] = key(
        "The stiffness of void, relative to solid.", 1e-6
    )
    keep_faces: bool | Literal["loaded"] | None = key(
        "An optimization keeps a layer of cells solid on the loaded and the supported faces, or "
        "on the `loaded` ones alone.",
        shown="`true` for a STEP or `.geo` file, or else `loaded` if the material can yield",
    )
    tie_cut_cells: bool = key(
        "A voxel that a face of the part cuts follows the whole voxels beside it, so that the "
        "density method and BESO make no wall thinner than a voxel there.",
        True,
    )

    @property
    def has_a_start_to_store(self) -> bool:
        return isinstance(self.initial, Path | DensityArray)


class Statics(Table):
    inertia_relief: bool = key(
        "The body's own inertia balances the loads, in the rigid motions that no support holds.",
        False,
    )


class Buckling(Table):
    modes: Annotated[Whole, Field(le=MAX_MODES)] = key(
        "How many load factors to compute. 0 turns buckling off.", 6
    )
    max_modes: Annotated[Whole, Field(le=MAX_MODES)] | None = key(
        "How far that count may grow when the factors draw together.",
        shown="twice `modes`, and at least 24",
    )
    solver: Annotated[Literal["auto", "shift-invert", "block", "multilevel"], AnyCase] = key(
        "The eigensolver.", "auto"
    )
    out_of_plane: bool | None = key(
        "Whether a plane-stress case is also optimized and checked as a flat plate.",
        shown="whether the case has a `thickness`, `units` or a `yield_stress`",
    )

    @model_validator(mode="after")
    def _may_grow(self) -> Self:
        if self.max_modes is not None and self.max_modes < self.modes:
            raise ValueError(f"max_modes must be at least modes, which is {self.modes}")
        return self


class Solver(Table):
    linear: Annotated[Literal["auto", "direct", "multigrid"], AnyCase] = key(
        "The solver of the stiffness matrix.", "auto"
    )
    levels: Annotated[Count, Field(ge=2, le=12)] | None = key(
        "The number of grids for multigrid on a box or on voxels.",
        shown="until 12,000 unknowns remain in 2D, or 45,000 in 3D; 12,000 for the voxel "
        "engine without modes",
    )
    skip_void: bool | None = key(
        "The density method analyses only the cells in and around the material.",
        shown="`true` from 20,000 cells",
    )
    repeatable: bool = key(
        "Under MPI, an iteration factorizes on single ranks, so that a run repeats to the last "
        "digit. `false` is faster for a large direct solve on many ranks.",
        True,
    )


class Nonlinear(Table):
    law: Annotated[Literal["st-venant-kirchhoff", "neo-hookean"], AnyCase] = key(
        "The hyperelastic material law.", "st-venant-kirchhoff"
    )
    steps: Annotated[Count, Field(le=10_000)] = key(
        "The load steps from rest. One that fails is cut back.", 4
    )
    imperfection: Annotated[Number, Field(ge=0)] | None = key(
        "The size of an imperfection in the shape of the lowest mode, as a length. "
        "An analysis and `verify` use it, and stages do not.",
        shown="none; in `verify`, 0.1% of the size",
    )


class Ultimate(Table):
    check: bool | None = key(
        "Whether the [ultimate load](ultimate.md) of the part, or of an analysed body, is found.",
        shown="whether the case has `units`, a `yield_stress` or a `min_ultimate_factor`",
    )
    imperfection: Annotated[Number, Field(ge=0)] | None = key(
        "The largest offset of each imperfection, as a length.",
        shown="for each, that of a bow of 1/300 of its half wave",
    )
    max_strain: Annotated[Number, Field(gt=0, le=0.3)] | None = key(
        "The plastic strain, averaged over a member's thickness, at which that counts as broken.",
        shown="0.05, or less for a brittle [named material](materials.md#named-materials)",
    )


class Periodic(Table):
    strain: tuple[Number, ...] | None = key(
        "The mean strain that the load factor scales, in Voigt order with engineering shear."
    )
    stress: tuple[Number, ...] | None = key("The mean stress, in place of `strain`.")
    waves: Literal["cell", "all"] | tuple[Vector, ...] = key(
        "`cell` for the modes that repeat in every cell, `all` to search the Brillouin zone, or "
        "a list of phase vectors in radians.",
        "cell",
        shown="`all`, if the cell has a load",
    )
    resolution: Annotated[Count, Field(le=64)] | None = key(
        "The search's steps from phase 0 to pi, before it refines.", shown="4 in 2D, 2 in 3D"
    )

    @field_validator("waves", mode="before")
    @classmethod
    def _words_or_phases(cls, waves: object) -> object:
        if isinstance(waves, str) and waves.strip().lower() in ("cell", "all"):
            return waves.strip().lower()
        rows = waves if isinstance(waves, list | tuple) else ()
        if not rows or not all(isinstance(row, list | tuple) for row in rows):
            raise ValueError('must be "cell", "all", or a list of phases such as [[3.1416, 0]]')
        return waves

    @model_validator(mode="after")
    def _one_load(self) -> Self:
        load = self.stress if self.strain is None else self.strain
        if self.strain is not None and self.stress is not None:
            raise ValueError("give strain or stress, not both")
        if load is None and self.waves != "cell":
            raise ValueError("waves need a load. Add strain or stress")
        if load is not None and (len(load) not in (3, 6) or not any(load)):
            raise ValueError("strain or stress needs 3 entries in 2D or 6 in 3D, not all zero")
        return self


class Part(Table):
    check: bool = key(
        "After an optimization, builds the smooth part, analyses it and corrects it.", True
    )
    cell_size: Positive | None = key(
        "The longest edges of the part's fitted mesh. They are shorter where its surface curves.",
        shown="2 of the design's cells in 2D; 1.5 in 3D, and more beyond 15,000 nodes",
    )
    refine: Annotated[Count, Field(le=8)] = key(
        "How many times finer than the design's cells those of a correction are.",
        2,
        shown="2; up to 4 on a coarse 2D mesh; 1 on tetrahedra, beyond 2,000 nodes in 3D "
        "or on a shell, and beyond 50,000 in 2D",
    )
    rounds: Annotated[Whole, Field(le=100)] = key("The most corrections. 0 turns them off.", 5)
    shape_iterations: Annotated[Whole, Field(le=1000)] | None = key(
        "The most steps of [shape optimization](part.md#shape-optimization). 0 turns it off.",
        shown="60 in 2D; 15 in 3D, for a part that is too weak or too strong",
    )


class Output(Table):
    checkpoint_every: Count = key("Iterations between checkpoints.", 10)
    pictures: bool = key("Whether to draw the PNG files.", True)
