"""Plots of a result, and the HTML page that gathers them. `fba.plots` lists the public ones."""
