"""Explicit models: their formats, their sources, queries on them, and the tools that read them.

Nothing here knows of plants.
"""
