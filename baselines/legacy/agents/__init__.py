"""Runs the older agents without torch."""
