"""The piecewise-linear controller, and the agent that runs it online."""
