"""The load that an imperfect body carries, with large deflection and yield. Rank 0 only."""
