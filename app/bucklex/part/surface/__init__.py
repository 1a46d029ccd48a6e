"""From a density to a smooth implicit surface, and the rough body that it encloses."""
