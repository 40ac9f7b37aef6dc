"""The version of fba. It imports nothing, so any module may import it."""

__version__ = "0.4.0"
