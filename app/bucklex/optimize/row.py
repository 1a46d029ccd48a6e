"""A row of the history: the figures of one iteration's design, as JSON values."""

from typing import Any

from bucklex.analysis.responses import Analysis
from bucklex.case.stage import BUILT_IN_RESPONSES, Stage
from bucklex.design.continuation import Settings

type Row = dict[str, Any]


def row_of(stage: Stage, analysis: Analysis, settings: Settings) -> Row:
    """The columns that the analysis alone gives."""
    return {
        "volume_fraction": analysis.figure("volume"),
        "compliance": analysis.figure("compliance"),
        "load_factor": analysis.figure("buckling"),
        "max_stress": analysis.figure("stress") if stage.max_stress else None,
        "objective": analysis.figure(stage.goal),
        "responses": {n: analysis.figure(n) for n in sorted(stage.responses - BUILT_IN_RESPONSES)},
        "greyness": analysis.greyness(),
        "beta": settings.beta if stage.method == "density" else None,
        "penalty": settings.penalties.stiffness,
        "modes": len(analysis.stability.modes or ()),
    }
