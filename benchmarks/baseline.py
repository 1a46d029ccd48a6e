"""The recipe of Ferrari, Sigmund and Guest (2021), written for speed in NumPy and CHOLMOD.

It shares no code with bucklex, and runs in an environment of its own: scikit-sparse links to the
system's OpenBLAS, which cannot share a process with the DOLFINx wheel.

    python baseline.py PROBLEM.npz

PROBLEM holds a 2D box and a sequence of design variables. One whole iteration is timed for each.
"""

import json
import resource
import sys
import time

import numpy as np
from scipy import ndimage, optimize, sparse
from scipy.sparse.linalg import LinearOperator, eigsh
from sksparse.cholmod import analyze

PENALTY, VOID, POISSON, MOVE = 3.0, 1e-6, 0.3, 0.1
CORNERS = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


def shape_gradients(point, spacing):
    """[direction, corner] of the bilinear functions, at a point of the unit square."""
    factors = np.where(CORNERS, point, 1 - np.asarray(point))
    return ((2 * CORNERS - 1) * factors[:, ::-1] / spacing).T


def strain_matrix(gradients):
    matrix = np.zeros((3, 8))
    matrix[0, 0::2] = matrix[2, 1::2] = gradients[0]
    matrix[1, 1::2] = matrix[2, 0::2] = gradients[1]
    return matrix


def element_matrices(spacing):
    """Stiffness; stress at the centre from displacement; stress stiffness of each unit stress."""
    hooke = np.array([[1, POISSON, 0], [POISSON, 1, 0], [0, 0, (1 - POISSON) / 2]])
    hooke /= 1 - POISSON**2
    stiffness, geometric = np.zeros((8, 8)), np.zeros((3, 4, 4))
    for point in 0.5 + (CORNERS - 0.5) / np.sqrt(3):
        dx, dy = gradients = shape_gradients(point, spacing)
        strain = strain_matrix(gradients)
        stiffness += strain.T @ hooke @ strain * spacing.prod() / 4
        terms = [np.outer(dx, dx), np.outer(dy, dy), np.outer(dx, dy) + np.outer(dy, dx)]
        geometric += np.array(terms) * spacing.prod() / 4
    centre_stress = hooke @ strain_matrix(shape_gradients((0.5, 0.5), spacing))
    return stiffness, centre_stress, geometric.reshape(3, 16)


class Assembler:
    """Sums element entries into a pattern that is computed once."""

    def __init__(self, rows, columns, size):
        self.kept = ((rows >= 0) & (columns >= 0)).ravel()
        keys = (columns.astype(np.int64) * size + rows).ravel()[self.kept]
        unique, self.slots = np.unique(keys, return_inverse=True)
        starts = np.searchsorted(unique // size, np.arange(size + 1))
        self.pattern = (unique % size).astype(np.int32), starts.astype(np.int32)

    def __call__(self, entries):
        return sparse.csc_matrix(
            (np.bincount(self.slots, entries.ravel()[self.kept]), *self.pattern)
        )


class Recipe:
    def __init__(self, problem):
        self.problem = problem
        self.cells = problem["solid"].shape
        spacing = problem["size"] / self.cells
        self.stiffness, self.centre_stress, self.geometric = element_matrices(spacing)
        nodes = np.arange(np.prod(np.add(self.cells, 1))).reshape(np.add(self.cells, 1))
        corners = nodes[:-1, :-1].reshape(-1, 1) + nodes[tuple(CORNERS.T)]
        free = ~problem["fixed"].ravel()
        self.size, self.load = free.sum(), problem["load"].ravel()[free]
        numbers = np.where(free, np.cumsum(free) - 1, -1)  # Fixed unknowns read a trailing zero.
        self.dofs = numbers[2 * corners[:, :, None] + [0, 1]].reshape(-1, 8)
        self.assemble_k = Assembler(self.dofs.repeat(8, 1), np.tile(self.dofs, 8), self.size)
        by_direction = np.stack([self.dofs[:, 0::2], self.dofs[:, 1::2]])
        self.assemble_g = Assembler(by_direction.repeat(4, 2), np.tile(by_direction, 4), self.size)
        reach = np.arange(-(steps := int(problem["radius"] / spacing[0])), steps + 1) * spacing[0]
        self.kernel = np.maximum(0, problem["radius"] - np.hypot(*np.ix_(reach, reach)))
        self.kernel /= self.kernel.sum()
        self.factor = analyze(self.assemble_k(np.tile(self.stiffness.ravel(), (len(corners), 1))))

    def smooth(self, values):
        return ndimage.correlate(values.reshape(self.cells), self.kernel, mode="reflect").ravel()

    def on_cells(self, vector):
        return np.append(vector, 0)[self.dofs]

    def iterate(self, x, beta, with_buckling):
        solid, x = self.problem["solid"].ravel(), x.ravel()
        step = np.tanh(beta * (self.smooth(x) - 0.5))
        density = np.where(solid, 1, 0.5 + step / (2 * np.tanh(beta / 2)))
        slope = beta * (1 - step**2) / (2 * np.tanh(beta / 2)) * ~solid
        scale, d_scale = density**PENALTY, PENALTY * density ** (PENALTY - 1)

        began, young = time.perf_counter(), self.problem["young"]
        stiffness = self.assemble_k(np.outer(young * (VOID + (1 - VOID) * scale), self.stiffness))
        scale, d_scale = young * scale, young * d_scale
        self.factor.cholesky_inplace(stiffness)
        u = self.on_cells(self.factor(self.load))
        forces = u @ self.stiffness
        gradient, lowest = -(1 - VOID) * d_scale * np.einsum("ij,ij->i", forces, u), None
        if with_buckling:
            lowest, gradient = self.buckling(stiffness, u, forces, scale, d_scale)
            self.analysis_seconds = self.modes_found - began
        by_volume = self.smooth(slope) / len(x)
        excess = density.mean() - self.problem["max_volume"]
        update(x, self.smooth(gradient * slope), by_volume, excess, beta)
        return lowest

    def buckling(self, stiffness, u, forces, scale, d_scale):
        count = int(self.problem["modes"])
        unit_geometric = u @ self.centre_stress.T @ self.geometric
        geometric = self.assemble_g(np.stack([unit_geometric * scale[:, None]] * 2)).T
        inverse = LinearOperator(stiffness.shape, self.factor, dtype=float)
        values, modes = eigsh(
            geometric, count + 4, stiffness.T, Minv=inverse, which="SA", tol=1e-10
        )
        mu, modes = -values[:count], modes[:, :count]
        self.modes_found = time.perf_counter()

        gradients, adjoint_loads = (
            np.empty((count, len(u))),
            np.empty((self.size, count), order="F"),
        )
        for i, mode in enumerate(map(self.on_cells, modes.T)):
            x, y = mode[:, 0::2], mode[:, 1::2]
            products = (x[:, :, None] * x[:, None] + y[:, :, None] * y[:, None]).reshape(-1, 16)
            energy = np.einsum("ij,ij->i", mode @ self.stiffness, mode)
            softening = np.einsum("ij,ij->i", unit_geometric, products)
            gradients[i] = -d_scale * (softening + mu[i] * (1 - VOID) * energy)
            loads = products @ (self.geometric.T @ self.centre_stress) * scale[:, None]
            adjoint_loads[:, i] = np.bincount(self.dofs.ravel() + 1, loads.ravel())[1:]
        for i, adjoint in enumerate(map(self.on_cells, self.factor(adjoint_loads).T)):
            gradients[i] += (1 - VOID) * d_scale * np.einsum("ij,ij->i", forces, adjoint)
        weights = np.exp(self.problem["ks"] * (mu / mu[0] - 1))
        return 1 / mu[0], weights @ gradients / weights.sum()


def update(x, objective, constraint, excess, beta):
    """The one-constraint step. Its result is dropped, as the designs are given."""
    distance = MOVE / (beta + 1)
    down, up = np.maximum(objective, 0), np.maximum(-objective, 0)

    def moved(multiplier):
        a, b = np.sqrt(down + multiplier * constraint + 1e-30), np.sqrt(up)
        return np.clip(x + distance * np.clip((b - a) / (a + b), -0.9, 0.9), 0, 1)

    def violation(log_multiplier):
        return excess + constraint @ (moved(np.exp(log_multiplier)) - x)

    if violation(-40) > 0 > violation(40):
        return moved(np.exp(optimize.brentq(violation, -40, 40)))
    return x


def main(path):
    problem = dict(np.load(path))
    recipe = Recipe(problem)
    designs = list(zip(problem["variables"], problem["betas"], strict=True))
    report = {"seconds": [], "lowest": []}
    for design in designs:
        began = time.perf_counter()
        report["lowest"].append(recipe.iterate(*design, with_buckling=True))
        report["seconds"].append(time.perf_counter() - began)
    report["analysis_seconds"] = recipe.analysis_seconds
    began = time.perf_counter()
    recipe.iterate(*designs[-1], with_buckling=False)
    report["compliance_seconds"] = time.perf_counter() - began
    report["peak_bytes"] = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1])
