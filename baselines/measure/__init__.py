"""Measures one policy on one switch: the simulation loop, statistics and the limit."""
