"""Private. The one-file report."""
