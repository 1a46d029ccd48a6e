"""The optimization methods by name. Each is made from a model, a stage and a starting design."""

from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.model.model import Model
from bucklex.optimize.methods.beso import BesoMethod
from bucklex.optimize.methods.density import FilteredDensities
from bucklex.optimize.methods.interface import Method
from bucklex.optimize.methods.level_set import LevelSetMethod
from bucklex.optimize.methods.mma import MovingAsymptotes

METHODS: dict[str, Callable[[Model, Stage, np.ndarray], Method]] = {
    "density": lambda model, stage, start: MovingAsymptotes(
        FilteredDensities(model, stage, start), stage
    ),
    "beso": BesoMethod,
    "level-set": LevelSetMethod,
}
