"""The type of what `json` and `tomllib` read and write, which neither library can narrow."""

from typing import Any

type JsonValue = Any
type Json = dict[str, JsonValue]
