"""What every controller and agent offers, and what the two methods share."""
