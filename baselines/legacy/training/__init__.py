"""Trains the older agents."""
