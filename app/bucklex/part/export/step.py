"""A flat or extruded part as a STEP solid, with splines for the design's edges."""

from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_lsq_spline

from bucklex.errors import InputError
from bucklex.part.export.outlines import Loop, outline, section
from bucklex.part.part import Part
from bucklex.runtime.child import ChildFailed, in_child

_DEGREE = 3
_SAMPLES = 8  # For each span of a spline.
_UNEVENNESS = 0.02  # The fraction of the volume by which a prism may differ from the part.


class _Curve(NamedTuple):
    """A B-spline, or with two poles and no knots a line."""

    poles: np.ndarray
    knots: np.ndarray


def write_step(path: Path, part: Part, thickness: float, axis: int | None, scale: float) -> None:
    """Writes the solid. A 3D part is a prism along `axis`. `scale` gives millimetres."""
    loops, start, length = outline(part) if axis is None else section(part, axis), 0.0, thickness
    if axis is not None:
        start, length = part.mesh.points[:, axis].min(), part.mesh.extent[axis]
        prism = length * sum(loop.area for loop in loops)
        if abs(prism / part.mesh.volumes.sum() - 1) > _UNEVENNESS:
            raise InputError(
                "a .step needs a part whose section does not vary, and the domain or the regions "
                "of this one do. Export it as .stl or .3mf."
            )
    curves = [_curves(Loop(scale * loop.points, loop.free)) for loop in loops]
    arguments = curves, _faces(loops), 2 if axis is None else axis, scale * start, scale * length
    try:
        path.write_bytes(in_child(_step_text, *arguments, seconds=600))
    except ChildFailed as error:
        raise InputError(f"gmsh could not make the solid ({error}). Export it as .stl.") from None


def _faces(loops: list[Loop]) -> list[list[int]]:
    """Each outer loop with its holes, by their numbers."""
    from matplotlib.path import Path as Polygon

    areas = [loop.area for loop in loops]
    outer = sorted((n for n, area in enumerate(areas) if area > 0), key=lambda n: areas[n])
    faces = {number: [number] for number in outer}
    for number, hole in enumerate(loops):
        if number not in faces:
            around = (n for n in outer if Polygon(loops[n].points).contains_point(hole.points[0]))
            faces[next(around, outer[-1])].append(number)
    return list(faces.values())


def _curves(loop: Loop) -> list[_Curve]:
    points, free = loop
    count = len(points)
    ends = np.flatnonzero(~(free & np.roll(free, 1))).tolist() or [0, count // 2]
    runs = pairwise([*ends, ends[0] + count])
    return [_spline(points[np.arange(first, last + 1) % count]) for first, last in runs]


def _spline(points: np.ndarray) -> _Curve:
    """A least-squares fit, which keeps the area, where one through the points would add some."""
    if len(points) == 2:
        return _Curve(points, np.zeros(0))
    lengths = np.linalg.norm(np.diff(points, axis=0), axis=1)
    stations = np.append(0, np.cumsum(lengths))
    knots = [0.0]
    for station in stations[2:-2:2]:
        if min(station - knots[-1], stations[-1] - station) > lengths.mean() / 2:
            knots.append(station)
    breaks = np.append(knots, stations[-1])
    steps = np.linspace(0, len(knots), _SAMPLES * len(knots) + 1)
    at = np.interp(steps, np.arange(len(breaks)), breaks)
    samples = np.column_stack([np.interp(at, stations, column) for column in points.T])
    weights = np.sqrt(np.gradient(at))
    weights[[0, -1]] = 1e3 * weights.max()
    poles = make_lsq_spline(at, samples, np.pad(breaks, _DEGREE, "edge"), _DEGREE, weights).c
    poles[[0, -1]] = points[[0, -1]]
    return _Curve(poles, breaks / breaks[-1])


def _step_text(
    loops: list[list[_Curve]], faces: list[list[int]], axis: int, start: float, length: float
) -> bytes:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    occ = gmsh.model.occ

    def point(position: np.ndarray) -> int:
        return int(occ.addPoint(*np.roll([start, *position], axis)))

    def wire(curves: list[_Curve]) -> int:
        corners, edges = [point(curve.poles[0]) for curve in curves], []
        ends = pairwise([*corners, corners[0]])
        for (poles, knots), (first, last) in zip(curves, ends, strict=True):
            if not len(knots):
                edges.append(occ.addLine(first, last))
                continue
            inner, repeats = list(map(point, poles[1:-1])), np.ones(len(knots), dtype=int)
            repeats[[0, -1]] += _DEGREE
            edges.append(occ.addBSpline([first, *inner, last], -1, _DEGREE, [], knots, repeats))
            occ.remove([(0, tag) for tag in inner])
        return int(occ.addCurveLoop(edges))

    for face in faces:
        # OpenCASCADE turns a hole's wire round itself.
        holes = [
            [_Curve(c.poles[::-1], 1 - c.knots[::-1]) for c in loops[n][::-1]] for n in face[1:]
        ]
        surface = occ.addPlaneSurface(list(map(wire, [loops[face[0]], *holes])))
        occ.extrude([(2, surface)], *np.roll([length, 0, 0], axis))
    occ.synchronize()
    gmsh.write("part.step")
    return Path("part.step").read_bytes()
