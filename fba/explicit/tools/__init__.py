"""Storm, PRISM and containers, run on files."""
