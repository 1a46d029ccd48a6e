"""`--set KEY=VALUE`: changes to a case that are not in its file."""

import re
import tomllib
from collections.abc import Iterator
from copy import deepcopy

from bucklex.case.messages import KeyPath
from bucklex.case.tables.values import plain_key
from bucklex.errors import InputError
from bucklex.jsonlike import Json, JsonValue


def parse_setting(setting: str) -> tuple[str, object]:
    key, equals, text = setting.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {setting}: write KEY=VALUE, as in --set buckling.modes=12.")
    if "\\" in text:
        return key.strip(), text.strip(" \t\n").strip("\"'")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key.strip(), text.strip(" \t\n")  # The shell has taken the quotes off.


def parse_values(setting: str) -> tuple[str, list[object]]:
    """The key and the values of `KEY=V1,V2,...`."""
    key, _, text = setting.partition("=")
    values = parse_setting(f"key=[{text}]")[1]
    if not isinstance(values, list):  # Some are words without quotes.
        values = [parse_setting(f"key={word}")[1] for word in text.split(",") if word.strip()]
    if not (key.strip() and values):
        raise InputError(f"{setting}: write KEY=V1,V2, as in optimize.min_load_factor=2,3,4.")
    return key.strip(), values


def apply_override(tables: Json, key: str, value: object) -> None:
    """Sets a dotted key. In a list of tables, a number picks one, from 1; no number means all."""
    parts = _parts(key)
    if not parts:
        raise InputError(f"--set {key}: name a key, such as buckling.modes.")
    _assign(tables, parts, value, key)


def touches(key: str, path: KeyPath) -> bool:
    """Whether the dotted key sets the value at that path, or a table around or inside it."""
    wanted = _parts(key)
    for part in path:
        if not wanted or (isinstance(part, int) and not wanted[0].isdecimal()):
            continue
        if wanted.pop(0) != (str(part + 1) if isinstance(part, int) else plain_key(part)):
            return False
    return bool(path)


def dotted_keys(value: JsonValue, key: str = "") -> Iterator[tuple[str, JsonValue]]:
    """Each plain value of a case's tables, with the key by which `--set` names it."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, start=1))
    if not isinstance(value, dict):
        yield key, value
        return
    for name, inner in value.items():
        yield from dotted_keys(inner, f"{key}.{name}" if key else name)


def _parts(key: str) -> list[str]:
    return [plain_key(part) for part in re.split(r"[.\[\]]+", key) if part.strip()]


def _assign(node: JsonValue, parts: list[str], value: object, key: str) -> None:
    name, rest = parts[0], parts[1:]
    slot: JsonValue
    if name.isdecimal():
        entries = node if isinstance(node, list) else [node]
        if not 1 <= int(name) <= len(entries):
            raise InputError(f"--set {key}: the entries are numbered from 1 to {len(entries)}.")
        if entries is not node and not rest:
            raise InputError(f"--set {key}: that is not a list. Leave out the number.")
        node, slot = entries, int(name) - 1
    elif isinstance(node, list):
        if not node:
            raise InputError(f"--set {key}: that list is empty. Add a table to the case file.")
        for entry in node:
            _assign(entry, parts, value, key)
        return
    elif isinstance(node, dict):
        slot = next((given for given in node if plain_key(given) == name), name)
        if rest:
            node.setdefault(slot, {})
    else:
        raise InputError(f"--set {key}: the case has a plain value there. Set it as a whole.")
    if rest:
        _assign(node[slot], rest, value, key)
    else:
        node[slot] = deepcopy(value)
