"""Schedulers that choose one matching a slot from the current state, at any size."""
