"""The length unit that a STEP or an IGES file declares."""

import re

MILLIMETRES = {"um": 1e-3, "mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_IGES_FLAGS = {"": "in", "1": "in", "2": "mm", "4": "ft", "6": "m", "9": "um", "10": "cm"}
_NAMES = {
    "MICROMETRE": "um",
    "MILLIMETRE": "mm",
    "CENTIMETRE": "cm",
    "METRE": "m",
    "INCH": "in",
    "FOOT": "ft",
}


def unit_of_step(text: str) -> str | None:
    """The unit of a STEP file, or None if its parts differ or the unit is an unusual one."""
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


def unit_of_iges(text: str) -> str | None:
    """The unit in entry 14 of the global section, where a text is its length, H and its letters."""
    rest, entries = "".join(re.findall(r"(?m)^(.{72})G", text)), list[str]()
    while rest.strip() and len(entries) < 14:
        length = re.match(r"\s*(\d+)H", rest)
        entry, _, rest = rest[length.end() + int(length[1]) if length else 0 :].partition(",")
        entries.append(entry.strip())
    return _IGES_FLAGS.get(entries[-1]) if len(entries) == 14 else None
