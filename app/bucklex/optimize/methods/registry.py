"""The optimization methods by name."""

from collections.abc import Callable

import numpy as np

from bucklex.case.tables.stage import Stage
from bucklex.model.model import Model
from bucklex.optimize.methods.beso import BesoMethod
from bucklex.optimize.methods.density import DensityMethod
from bucklex.optimize.methods.interface import Method
from bucklex.optimize.methods.level_set import LevelSetMethod

_METHODS: dict[str, Callable[[Model, Stage, np.ndarray], Method]] = {
    "density": DensityMethod,
    "beso": BesoMethod,
    "level-set": LevelSetMethod,
}


def new_method(model: Model, stage: Stage, start: np.ndarray) -> Method:
    return _METHODS[stage.method](model, stage, start)
