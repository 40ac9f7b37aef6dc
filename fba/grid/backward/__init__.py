"""The backward abstraction as an `Abstraction`, and its layouts. Its iMDP is in `abstraction/`."""
