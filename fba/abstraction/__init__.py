"""The interval MDP over the belief mean, held in structured form. `imdp` puts the parts together."""
