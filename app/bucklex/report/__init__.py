"""What a user sees of a run: the log, the pictures, the report and the page of faces."""
