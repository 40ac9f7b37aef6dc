"""Lower and upper bounds on the probability of boxes under a Gaussian of any rank."""
