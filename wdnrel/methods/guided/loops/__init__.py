"""Choose where each loop of a new network is cut, by sequential linear programming."""
