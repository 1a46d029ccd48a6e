"""Writes TOML with tomlkit, in the layout of a case file that a person would write."""

import tomlkit
from tomlkit.items import Item

from bucklex.jsonlike import Json, JsonValue


def toml_text(tables: Json) -> str:
    """A document in which each table is a section, and whatever lies deeper is inline."""
    return tomlkit.dumps({name: _top_level(value) for name, value in tables.items()})


def toml_value(value: JsonValue) -> str:
    """One value on one line, so that it may also stand in a comment."""
    return _inline(value).as_string()


def _top_level(value: JsonValue) -> JsonValue:
    if isinstance(value, list):
        return list(map(_top_level, value))
    if isinstance(value, dict):
        return {key: _inline(entry) for key, entry in value.items()}
    return value


def _inline(value: JsonValue) -> Item:
    holder = tomlkit.array()  # What is put into an array becomes inline, at any depth.
    holder.append(value)
    return holder.item(0)
