"""An array of densities inside a case, which has to stay immutable and free of NumPy."""

import math
from array import array
from dataclasses import dataclass, field

from bucklex.jsonlike import JsonValue


@dataclass(frozen=True)
class DensityArray:
    shape: tuple[int, ...]
    doubles: bytes = field(repr=False)  # In row order.

    @classmethod
    def of(cls, given: JsonValue) -> "DensityArray":
        """Reads nested lists, or anything with `tolist`."""
        level, shape = [given.tolist() if hasattr(given, "tolist") else given], []
        while level and isinstance(level[0], list | tuple):
            shape.append(len(level[0]))
            if not all(isinstance(row, list | tuple) and len(row) == shape[-1] for row in level):
                raise ValueError("the rows of the array differ in length")
            level = [entry for row in level for entry in row]
        try:
            values = array("d", level)
        except (TypeError, OverflowError):
            raise ValueError("the array must hold numbers only") from None
        if not values or math.isnan(sum(values)):
            raise ValueError("the array is empty, or holds NaN")
        return cls(tuple(shape), values.tobytes())

    def tolist(self) -> list[JsonValue]:
        return memoryview(self.doubles).cast("d", self.shape).tolist()
