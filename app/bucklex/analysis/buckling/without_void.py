"""The old path."""

from bucklex.analysis.without_void import certified_without_void as certified_without_void
