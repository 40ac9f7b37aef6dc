"""What `fba inspect` shows of a model file, an export or a run."""
