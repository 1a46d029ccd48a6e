"""The run folder and its files: typed records are written and read here, and nowhere else."""
