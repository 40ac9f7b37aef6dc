"""All that a tube's bound rests on. It takes any plan, gains and witness as they come."""
