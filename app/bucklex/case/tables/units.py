"""The systems of units that a case may name."""

from typing import NamedTuple


class Units(NamedTuple):
    """A system of units: their names, and their sizes in SI."""

    length: str
    force: str
    stress: str
    metres: float
    newtons: float
    shown_mass: tuple[
        str, float
    ]  # A familiar unit, and how many of it make the system's unit of mass.

    @property
    def pascals(self) -> float:
        return self.newtons / self.metres**2

    @property
    def kilograms_per_cubic_metre(self) -> float:
        """The unit of density in SI. With seconds, the unit of mass is a force over a length."""
        return self.newtons / self.metres**4


MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}  # mesh.unit
SYSTEMS = {
    "mm": Units("mm", "N", "MPa", 1e-3, 1.0, ("kg", 1e3)),
    "m": Units("m", "N", "Pa", 1.0, 1.0, ("kg", 1.0)),
    "in": Units("in", "lbf", "psi", 0.0254, 4.4482216152605, ("lb", 9.80665 / 0.0254)),
}
