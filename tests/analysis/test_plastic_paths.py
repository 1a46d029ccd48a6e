"""The history of a yielding tie and the end of its path, against the theory of uniaxial tension."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from bucklex.analysis.ultimate.linear import linear_cases
from bucklex.analysis.ultimate.path import Aims
from bucklex.analysis.ultimate.search import worst_path
from bucklex.discretization.plastic.structure import PlasticStructure
from bucklex.part.ultimate.meshes import specimen_of_density
from cases import bar, model_of

pytestmark = pytest.mark.quick
YIELD_STRAIN = 1e-3


@contextmanager
def tie(**material):
    """It has a modulus of 1000, and first yields under the load."""
    held = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0}, "fix": "y"}]
    material = {"young": 1e3, "poisson": 0.3, "yield_stress": 1} | material
    model = model_of(bar([2, 1], [2, 1], 1.0, material=material, support=held))
    specimen = specimen_of_density(model, np.ones(model.cells.count))
    with closing(PlasticStructure(specimen)) as structure:
        structure.apply("default", preloaded=False)
        yield structure


def test_only_a_committed_step_is_remembered():
    with tie() as structure:
        history, rest = structure.continuum.plastic_strain, np.zeros(structure.count)
        # Twice the yield strain, with the contraction of an elastic and of a plastic half.
        stretched = (structure.specimen.points * [2, -0.3 - 0.5] * YIELD_STRAIN).ravel()
        structure.return_mapping(stretched, 0)
        assert history.trial == pytest.approx(YIELD_STRAIN, rel=0.01)
        assert not history.committed.any()
        assert not structure.return_mapping(rest, 0).any() and not history.trial.any()

        structure.return_mapping(stretched, 0)
        structure.continuum.commit()
        assert history.committed == pytest.approx(YIELD_STRAIN, rel=0.01)
        # Pushed back, the plastic strain (1, -1/2) is an elastic one.
        expected = -(1 - 0.3 / 2) / (1 - 0.3**2)
        assert structure.return_mapping(rest, 0)[..., 0] == pytest.approx(expected, rel=0.01)

        structure.reset(rest)
        assert not history.committed.any() and not history.trial.any()


@pytest.mark.parametrize(
    ("material", "kinds", "fails_by", "factor"),
    [
        ({}, ("plateau", "limit point"), "yield", 1),
        ({"hardening": 10}, ("strain limit",), "strain", 1.5 * np.exp(-0.05)),
    ],
)
def test_a_path_ends_in_its_critical_point(material, kinds, fails_by, factor):
    """The force is the true stress times the area, which plastic flow shrinks by exp(-strain)."""
    with tie(**material) as structure:
        path = worst_path(structure, linear_cases(structure), 0, Aims(1, 10, 0.05))
        critical = path.critical
        assert critical.kind in kinds and path.fails_by == fails_by
        assert critical.load_factor == path.load_factor == pytest.approx(factor, rel=0.015)
        assert structure.at_nodes(critical.state)[:, 0].max() > 1.9 * YIELD_STRAIN
        assert (critical.location >= 0).all() and (critical.location <= [2, 1]).all()
