"""A row of the history: the figures of one iteration's design, as JSON values."""

from typing import Any

type Row = dict[str, Any]
