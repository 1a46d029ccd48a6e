"""The length unit that a STEP file declares."""

import re

MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_NAMES = {
    "MICROMETRE": "um",
    "MILLIMETRE": "mm",
    "CENTIMETRE": "cm",
    "METRE": "m",
    "INCH": "in",
    "FOOT": "ft",
}


def declared_unit(text: str) -> str | None:
    """None if its parts differ, or the unit is an unusual one."""
    contexts = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", text)
    in_use = {number for context in contexts for number in re.findall(r"#(\d+)", context)}
    units = set()
    for number, body in re.findall(r"#(\d+)\s*=\s*(\([^;]*\bLENGTH_UNIT[^;]*);", text):
        converted = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)'", body)
        prefix = re.search(r"SI_UNIT\s*\(\s*\.(\w+)\.\s*,", body)
        name = converted[1] if converted else f"{prefix[1] if prefix else ''}METRE"
        if number in in_use:
            units.add(_NAMES.get(name.upper().replace("METER", "METRE")))
    return units.pop() if len(units) == 1 else None
