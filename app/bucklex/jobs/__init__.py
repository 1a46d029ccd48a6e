"""Private. What each command does, from a case to its files."""
