"""Cell shapes, grids, faces and array operations, which need no mesh."""
