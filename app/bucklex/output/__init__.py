"""The run folder and everything in it: summary, history, checkpoint, fields, pictures, report."""
