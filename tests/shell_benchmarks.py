"""The standard problems of plates and shells. The curved ones give ours over the known value."""

import numpy as np

from bucklex.responses.results.metrics import metrics_of
from cases import discretized, solved
from shells import cylinder, rectangle, shell

EDGES = [{axis: end} for axis in "xy" for end in (0, 1)]
NO_MODES = {"modes": 0}


def analysed(tables):
    with discretized(tables) as discretization:
        return metrics_of(solved(discretization, 1.0))


def plate_coefficient(folder, name, kind, cells, thickness=0.002):
    """k of the unit square, whose edges bear a force of 1 for each length."""
    ends = [({"x": 0}, [1, 0, 0]), ({"x": 1}, [-1, 0, 0])]
    sides = [({"y": 0}, [0, 1, 0]), ({"y": 1}, [0, -1, 0])]
    shear = [(where, [force[1], force[0], 0]) for where, force in ends + sides]
    loads = {"both ways": ends + sides, "shear": shear}.get(name, ends)
    supports = [
        {"where": EDGES, "fix": ["z", "rx", "ry"] if name == "clamped" else ["z"]},
        {"where": {"x": 0, "y": 0}, "fix": ["x", "y"]},
        {"where": {"x": 1, "y": 0}, "fix": "y"},
    ]
    if name == "thick":
        supports += [{"where": EDGES[:2], "fix": "rx"}, {"where": EDGES[2:], "fix": "ry"}]
    patch = rectangle((0, 0, 0), (1, 0, 0), (0, 1, 0)), cells, cells, thickness
    tables = shell(folder, [patch], kind, flip=True, support=supports)
    tables["load"] = [{"where": where, "force": force} for where, force in loads]
    rigidity = 210e3 * thickness**3 / (12 * 0.91)
    return analysed(tables).load_factors[0] / (np.pi**2 * rigidity)


def roof(folder, kind, cells):
    """A quarter of Scordelis and Lo's."""
    edge = {"x": 25, "y": 25 * np.sin(np.radians(40)), "z": 25 * np.cos(np.radians(40))}
    tables = shell(
        folder, [(cylinder(25, 25, 40), cells, cells, 0.25)], kind, True, buckling=NO_MODES
    )
    tables |= {
        "material": {"young": 4.32e8, "poisson": 0, "density": 360},
        "support": [
            {"where": {"x": 0}, "fix": ["y", "z"]},
            {"where": {"x": 25}, "fix": ["x", "ry", "rz"]},
            {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
        ],
        "load": [{"gravity": [0, 0, -1]}],
        "probe": [{"name": "edge", "where": edge}],
    }
    return analysed(tables).probes["edge"][2] / -0.3024


def pinched_cylinder(folder, kind, cells):
    """An eighth of it."""
    tables = shell(folder, [(cylinder(300, 300, 90), cells, cells, 3)], kind, buckling=NO_MODES)
    tables |= {
        "material": {"young": 3e6, "poisson": 0.3},
        "support": [
            {"where": {"x": 0}, "fix": ["y", "z"]},
            {"where": {"x": 300}, "fix": ["x", "ry", "rz"]},
            {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
            {"where": {"z": 0}, "fix": ["z", "rx", "ry"]},
        ],
        "load": [{"where": {"x": 300, "y": 0, "z": 300}, "force": [0, 0, -0.25]}],
    }
    return 4 * analysed(tables).compliance / 1.8248e-5


def buckled_cylinder(folder, kind, cells):
    """A quarter of it, with clamped ends."""
    tables = shell(folder, [(cylinder(100, 100, 90), cells, 2 * cells, 1)], kind)
    tables["support"] = [
        {"where": {"x": 0}},
        {"where": {"x": 100}, "fix": ["y", "z", "rx", "ry", "rz"]},
        {"where": {"y": 0}, "fix": ["y", "rx", "rz"]},
        {"where": {"z": 0}, "fix": ["z", "rx", "ry"]},
    ]
    tables["material"]["poisson"] = 0
    tables["load"] = [{"where": {"x": 100}, "traction": [-1, 0, 0]}]
    return analysed(tables).load_factors[0] / (2100 / 3**0.5)
