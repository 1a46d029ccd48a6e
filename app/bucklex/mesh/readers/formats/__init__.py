"""A reader for each format. The table `bucklex.case.mesh_formats.FORMATS` names them."""
