"""From a rough body to a fitted mesh of well-shaped simplices."""
