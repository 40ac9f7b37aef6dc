"""Plants: their equations, their matrices where they are linear, and their simulation."""
