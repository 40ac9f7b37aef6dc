"""From files and objects to a checked `Problem`."""
