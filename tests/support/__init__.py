"""What the tests and the scripts share: problems, and simulators that are apart from fba."""
