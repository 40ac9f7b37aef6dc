"""The names that users choose between. Nothing is imported here, so `--help` stays quick."""

CHECKERS = ("storm", "prism", "docker")
ENGINES = ("native", *CHECKERS)
FORMATS = ("prism", "drn", "prism-language", "umb")
LAYOUTS = ("compact", "flat", "policy")
