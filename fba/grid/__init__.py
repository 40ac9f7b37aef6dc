"""The grid method: from a problem to an iMDP, and from its policy to a certified controller."""
