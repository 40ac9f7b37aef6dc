"""The plant, its task and the grid: what a problem is, and how one is read and checked."""
