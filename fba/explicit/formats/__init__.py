"""Explicit models as files. Nothing here knows of plants."""
