"""The interval MDP over the belief mean, in structured form. `imdp` puts the parts together."""
