"""Ways to find a policy: natively, or by a model checker. `induction` evaluates every one."""
