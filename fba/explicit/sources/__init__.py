"""Anybody's model, from the path that names it: opened, built or converted."""
