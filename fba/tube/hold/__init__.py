"""What the agent does once the plan has ended: the law, its filter, and whether they hold."""
