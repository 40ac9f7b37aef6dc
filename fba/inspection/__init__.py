"""Reads, checks and shows explicit iMDP files, whoever wrote them, one state at a time."""
