"""Improves a finished design's part: by passes on its density, and by its shape."""
