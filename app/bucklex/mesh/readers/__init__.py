"""Mesh and CAD files, read on rank 0: `reader` has a format make a `RawMesh`, and tidies that.

A new format is a module in `formats/` with a function `read(request: Request) -> RawMesh` (both
types are in `raw`), and one line in the table `bucklex.case.mesh_formats.FORMATS`. It also gets a
row in docs/meshes.md.
"""
