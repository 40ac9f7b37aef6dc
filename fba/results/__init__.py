"""Results by any method: solving, opening a saved run, and simulating."""
