"""report.html: one self-contained page with the verdict, the charts and a viewer of the design."""
