"""What each command and each public function does, from a case to its files."""
