"""Relative value iteration on a product of small axes, which all the exact solvers share."""
