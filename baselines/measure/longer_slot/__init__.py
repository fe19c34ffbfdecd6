"""Runs a mostly idle switch in a longer slot, and allows for the error of that."""
