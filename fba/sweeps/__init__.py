"""Many solves, one table."""
