"""The seam between a method and all that uses one: its options, its protocol and its result."""
