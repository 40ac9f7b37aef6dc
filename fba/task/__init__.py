"""What the true state must do: regions, formulas, and the automaton that both compile to."""
