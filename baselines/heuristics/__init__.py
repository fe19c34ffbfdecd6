"""Schedulers that cost one matching a slot, and so fit a switch of any size."""
