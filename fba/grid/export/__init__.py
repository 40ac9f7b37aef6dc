"""The iMDP, listed state by state and written out for model checkers."""
