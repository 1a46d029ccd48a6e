"""The manufacturing rules: overhang, draw, mirror and extrusion."""
