"""The forward abstraction: apply one of a few inputs, and enclose where a cell can go.

docs/forward.md has the equations and the proof.
"""
