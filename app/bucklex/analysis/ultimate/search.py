"""The worst of a specimen's paths, over its load cases and imperfections."""

from collections.abc import Sequence

import numpy as np

from bucklex.analysis.ultimate.imperfections import Imperfection, likely_worst
from bucklex.analysis.ultimate.linear import LinearCase
from bucklex.analysis.ultimate.path import Aims, MemberStrain, Path, PathFollower
from bucklex.discretization.plastic.structure import PlasticStructure

_MOST_PATHS, _MOST_PATHS_IF_LARGE, _LARGE = 4, 2, 10_000  # In each load case; in unknowns.
_INSENSITIVE = 8.0  # A mode whose factor is this many times the ultimate one hardly lowers that.
# One of this many times lowers it by some percent, which a part with that margin can spare.
_LESS_SENSITIVE, _MARGIN = 3.0, 1.2
_KNOCKDOWN = 0.5  # No imperfection of a solid lowers its elastic buckling load further.


def worst_path(
    structure: PlasticStructure, cases: Sequence[LinearCase], size: float | None, aims: Aims
) -> Path:
    """The lowest path, with the first yield of all. Each is left once it beats an earlier one."""
    most = _MOST_PATHS if structure.count <= _LARGE else _MOST_PATHS_IF_LARGE
    by_case = [likely_worst(structure, case, size)[:most] for case in cases]
    strain, paths = MemberStrain(structure), list[Path]()
    for shapes in sorted(by_case, key=lambda shapes: shapes[0].estimate):
        for shape in shapes:
            lowest = min((path.load_factor for path in paths), default=np.inf)
            capped = aims._replace(enough=min(aims.enough, lowest))
            if shape is shapes[0] or (lowest > aims.hopeless and _may_be_worse(shape, capped)):
                paths.append(PathFollower(structure, strain, shape, capped).follow())
            if not paths[-1].load_factor:
                return paths[-1]
    worst = min(paths, key=lambda path: min(path.load_factor, aims.enough))
    worst.load_factor = min(path.load_factor for path in paths)
    yields = [path.first_yield for path in paths if path.first_yield is not None]
    worst.first_yield = min(yields, default=None)
    return worst


def _may_be_worse(shape: Imperfection, aims: Aims) -> bool:
    known, safe = aims.enough, min(shape.estimate, _KNOCKDOWN * shape.factor)
    has_margin = aims.hopeless and known > _MARGIN * aims.needed
    return safe < known and shape.factor < (_LESS_SENSITIVE if has_margin else _INSENSITIVE) * known
