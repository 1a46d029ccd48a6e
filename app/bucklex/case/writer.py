"""Writes TOML with tomlkit, in the layout of a case file that a person would write."""

import tomlkit
from tomlkit.items import Item

from bucklex.jsonlike import Json, JsonValue


def toml_text(tables: Json) -> str:
    """A document in which each table is a section, and whatever lies deeper is inline."""
    return tomlkit.dumps({name: _section(value) for name, value in tables.items()})


def toml_value(value: JsonValue) -> str:
    """One value on one line, so that it may also stand in a comment."""
    return _inline(value).as_string()


def _section(value: JsonValue) -> JsonValue:
    if isinstance(value, dict):
        return {key: _inline(entry) for key, entry in value.items()}
    return list(map(_section, value)) if isinstance(value, list) else value


def _inline(value: JsonValue) -> Item:
    item: Item
    if isinstance(value, dict):
        (item := tomlkit.inline_table()).update(_section(value))
    elif isinstance(value, list):
        (item := tomlkit.array()).extend(map(_inline, value))
    else:
        item = tomlkit.item(value)
    return item
