"""An old name, until commands/run.py has moved."""

from bucklex.optimize.loop import Optimization


class CellOptimization(Optimization):
    pass
