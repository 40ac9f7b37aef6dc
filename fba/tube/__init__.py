"""The tube method: a plan, feedback about it, and a certificate."""
