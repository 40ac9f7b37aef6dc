"""The forward abstraction as an interval MDP. Each part of a decision is a layer of states:

    cell -> acting -> box -> noise<n> -> worst<n> -> ... -> noise1 -> worst1 -> the next cell

So the model's size is a sum over the inputs and the noises, and not their product.
"""
