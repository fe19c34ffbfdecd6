"""Stored agents, and the networks that run them without torch."""
