"""One file for each command or public function. `steps/` has what several of them share."""
