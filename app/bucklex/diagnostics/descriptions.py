"""A case's material, supports and loads in words, and numbers with their units."""

from collections.abc import Sequence
from math import hypot, inf

from bucklex.analysis.records import Reaction
from bucklex.case.tables.axes import Axes, Cylindrical
from bucklex.case.tables.conditions import (
    Bolt,
    Hydrostatic,
    Load,
    Region,
    Rigid,
    Spring,
    Support,
    motion_of,
)
from bucklex.case.tables.limits import SURFACE_FRACTION_LIMITS, ULTIMATE
from bucklex.case.tables.material import Material
from bucklex.case.tables.named_materials import MATERIALS
from bucklex.case.tables.units import SYSTEMS
from bucklex.case.tables.where import AXES, Selector, Where
from bucklex.responses.results.records import Metrics, Verdict

_LIMITS = {
    "max_volume": ("Volume fraction", ""),
    "max_mass": ("Mass", "mass"),
    "max_compliance": ("Compliance", "work"),
    "max_compliance_ratio": ("Compliance, over the first design's", ""),
    "min_load_factor": ("Safety factor against buckling", ""),
    "min_ultimate_factor": ("Multiple of the load that it carries", ""),
    "min_size": ("Thinnest member", "length"),
    **{key: (f"Surface that breaks the {key} rule", "percent") for key in SURFACE_FRACTION_LIMITS},
    "max_stress": ("Peak von Mises stress", "stress"),
    "max_displacement": ("Deflection at “{}”", "length"),
    "min_frequency": ("Lowest natural frequency", "frequency"),
}
_LOADS = {  # By kind: what it is called, and the kind of its unit.
    "force": ("A force", "force"),
    "bearing": ("A pin's force", "force"),
    "traction": ("A traction", "stress"),
    "pressure": ("A pressure", "stress"),
    "moment": ("A moment", "work"),
    "forces": ("Forces at nodes", "force"),
    "body_force": ("A body force", "force per volume"),
    "gravity": ("Gravity", "acceleration"),
    "temperatures": ("A field of rises in temperature", "temperature"),
    "temperature": ("A rise in temperature", "temperature"),
}


def plain(value: float) -> str:
    """Four digits, with no exponent for a number that people would write out."""
    return f"{value:z,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:z.4g}"


def location_of(point: Sequence[float]) -> str:
    """A point's coordinates, without their rounding noise."""
    noise = 1e-9 * max(map(abs, point), default=0)
    return _point([x if abs(x) > noise else 0 for x in point])


class Wording:
    """Puts numbers and a case's entries into words. Without `units`, numbers stand alone."""

    def __init__(self, units: str | None) -> None:
        self._system = SYSTEMS.get(units or "")

    def unit(self, kind: str) -> str:
        if not (system := self._system):
            return ""
        return {
            "length": system.length,
            "force": system.force,
            "stress": system.stress,
            "frequency": "Hz",
            "mass": system.shown_mass[0],
            "work": f"{system.force} {system.length}",
            "force per volume": f"{system.force}/{system.length}³",
            "acceleration": f"{system.length}/s²",
        }.get(kind, "")

    def amount(self, value: float, kind: str) -> str:
        if kind == "percent":
            return f"{value:.1%}"
        return f"{plain(self.in_its_unit(value, kind))} {self.unit(kind)}".strip()

    def in_its_unit(self, value: float, kind: str) -> float:
        return value * self._system.shown_mass[1] if kind == "mass" and self._system else value

    def limit(self, limit: Verdict, metrics: Metrics, strength: float | None) -> tuple[str, ...]:
        """A limit's name, what was asked, what was found, and the margin."""
        key, _, subject = limit.key.partition(".")
        name, kind = _LIMITS.get(key, ("{}", ""))
        is_upper, found = not key.startswith(("min", "at_least")), limit.value
        asked = f"{'at most' if is_upper else 'at least'} {self.amount(limit.limit, kind)}"
        texts, ultimate = (name.format(subject), asked), metrics.ultimate
        if key in metrics.unchecked:
            return *texts, "unchecked", ""
        if found is None:
            return *texts, "no buckling" if limit.met else "none", ""
        if key == ULTIMATE and ultimate and ultimate.is_lower_bound:
            return *texts, f"at least {plain(found)}", ""
        first_yield = ultimate.first_yield if ultimate else None
        yields = first_yield is not None and first_yield < found
        yields |= (metrics.buckling_stress or 0) > (strength or inf)
        if key == "min_load_factor" and limit.met and yields:
            return *texts, plain(found), "it yields first"
        margin = (limit.limit - found if is_upper else found - limit.limit) / abs(limit.limit)
        return *texts, self.amount(found, kind), "" if kind == "percent" else f"{margin:+z.1%}"

    def movement(self, move: Sequence[float] | None) -> str:
        if not move:
            return "no material here"
        return f"{self.amount(hypot(*move), 'length')} {_point(move)}"

    def reaction(self, reaction: Reaction) -> tuple[str, str, str]:
        """Its force, its moment and its point. What is only the solver's error is shown as 0."""
        force, moment = reaction.force, reaction.moment
        arm = max(map(abs, reaction.at)) or 1
        noise = 1e-6 * max(*map(abs, force), *(abs(x) / arm for x in moment))

        def vector(values: Sequence[float], least: float, kind: str) -> str:
            texts = ", ".join(f"{x * (abs(x) > least):z.6g}" for x in values)
            return f"{f'({texts})' if len(values) > 1 else texts} {self.unit(kind)}".strip()

        texts = vector(force, noise, "force"), vector(moment, noise * arm, "work")
        return *texts, location_of(reaction.at)

    def material(self, material: Material) -> str:
        name = material.name and f"{material.name} ({MATERIALS[material.name].meaning})"
        parts = [name, "anisotropic" if material.stiffness else None]
        if material.cell:
            parts.append("cellular")
        if material.young:
            parts.append(f"Young's modulus {self.amount(material.young, 'stress')}")
            parts.append(f"Poisson's ratio {material.poisson:g}")
        if material.density and self._system:
            density = material.density * self._system.kilograms_per_cubic_metre
            parts.append(f"density {plain(density)} kg/m³")
        elif material.density:
            parts.append(f"density {plain(material.density)}")
        if material.yield_stress:
            parts.append(f"yield stress {self.amount(material.yield_stress, 'stress')}")
        if material.axes:
            parts.append(_axes(material.axes))
        if material.thickness:
            parts.append(f"thickness {self.amount(material.thickness, 'length')}")
        return ", ".join(filter(None, parts))

    def label_of(self, load: Load) -> str:
        """A load's size with its direction, as the arrows in a bore are hard to see."""
        return self.size_of(load) + (f" along {_direction(load.vector)}" if load.vector else "")

    def size_of(self, load: Load) -> str:
        if isinstance(load.pressure, Hydrostatic):
            return "a fluid's pressure"
        if load.forces:
            return f"up to {self.amount(max(map(abs, load.size[:3])), 'force')}"
        if load.temperatures:
            return f"up to {plain(load.size[0])} degrees"
        if load.temperature is not None:
            return f"{plain(load.temperature)} degrees"
        return load.function or self.amount(
            load.pressure or hypot(*load.size), _LOADS[load.kind][1]
        )

    def load(self, load: Load) -> str:
        on = f" on {self.where(load.where)}" if load.where else ""
        if load.function:
            text = f"The extension's {load.function}"
        elif isinstance(fluid := load.pressure, Hydrostatic):
            text = f"A fluid's pressure{on}, which is zero at {_point(fluid.zero_at)}"
            text += f" and has the gradient {_point(fluid.gradient)}"
        else:
            about = f" about {_direction((0, 0, *load.moment)[-3:])}" if load.moment else ""
            text = f"{_LOADS[load.kind][0]} of {self.label_of(load)}{about}{on}"
        if load.at:
            text += f", acting at {_point(load.at)}"
        elif load.follow:
            text += ", which follows the surface"
        return text + _when(load)

    def support(self, support: Support) -> str:
        where = self.where(support.where)
        if support.symmetry:
            return f"A mirror plane at {where}"
        held = f"Held in {', '.join(support.fix)}" if support.fix else "Clamped"
        text = f"“{support.name}”: {held} at {where}" if support.name else f"{held} at {where}"
        text += ", in its own axes" if support.axes else ""
        only = {"static": ", for the stress only", "buckling": ", for the modes only", None: ""}
        return text + self._motion(support) + only[support.only]

    def _motion(self, table: Support | Rigid) -> str:
        text = ""
        if table.displacement:
            distance = self.amount(hypot(*table.displacement), "length")
            text += f", and moved by {distance} along {_direction(table.displacement)}"
        if any(turn := motion_of(table)[3:]):
            text += f", and turned by {hypot(*turn):.4g} rad about {_direction(turn)}"
        return text + _when(table)

    def bolt(self, bolt: Bolt) -> str:
        text = f"“{bolt.name}”: a bolt" if bolt.name else "A bolt"
        washer = f", with a washer of {self.amount(bolt.washer, 'length')}" if bolt.washer else ""
        return f"{text} at {self.where(bolt.where)}{washer}"

    def spring(self, spring: Spring) -> str:
        kind = "Springs" if spring.stiffness else "A foundation"
        sizes = _point(spring.stiffness or spring.foundation or ())
        return f"{kind} of {sizes} at {self.where(spring.where)}"

    def rigid(self, body: Rigid) -> str:
        held = f", held in {', '.join(body.fix)}" if body.fix else ""
        point = f" at {_point(body.at)}" if body.fix and body.at else ""
        return f"A rigid body at {self.where(body.where)}{held}{point}{self._motion(body)}"

    def region(self, region: Region) -> str:
        parts = [f"kept {region.keep}"] if region.keep else []
        if region.material:
            parts.append(f"made of {region.material}")
        if region.axes:
            parts.append(_axes(region.axes))
        if region.young:
            parts.append(f"modulus {self.amount(region.young, 'stress')}")
        if region.thickness:
            parts.append(f"thickness {self.amount(region.thickness, 'length')}")
        within = f"within {self.amount(region.offset, 'length')} of" if region.offset else "in"
        return f"Material {within} {self.where(region.where)}: {', '.join(parts)}"

    def where(self, where: Where) -> str:
        return " and ".join(map(self._selector, where))

    def _selector(self, selector: Selector) -> str:
        if selector.cylinder:
            start, end = map(_point, selector.cylinder.ends)
            radius = self.amount(selector.cylinder.radius, "length")
            return f"the cylinder of radius {radius} from {start} to {end}"
        if selector.center and selector.radius:
            radius = self.amount(selector.radius, "length")
            return f"the points within {radius} of {_point(selector.center)}"
        spans = (
            f"{AXES[axis]} = {' to '.join(map(plain, span))}"
            for axis, span in selector.ranges.items()
        )
        return ", ".join(spans) or f"“{selector.group}”"


def _when(action: Load | Support | Rigid) -> str:
    if action.preload:
        return ", as a preload"
    return f", in the case “{action.case}”" if action.case else ""


def _axes(axes: Axes) -> str:
    if isinstance(axes, Cylindrical):
        line = axes.cylinder
        return f"axes around the line from {_point(line.start)} to {_point(line.to)}"
    return f"axes along {' and '.join(map(_point, axes))}"


def _point(values: Sequence[float]) -> str:
    return f"({', '.join(f'{value:z.4g}' for value in values)})"


def _direction(vector: Sequence[float]) -> str:
    axes = [axis for axis, value in enumerate(vector) if value]
    if len(axes) == 1:
        return f"{'+' if vector[axes[0]] > 0 else '-'}{AXES[axes[0]]}"
    return _point([round(value / (hypot(*vector) or 1), 3) for value in vector])
