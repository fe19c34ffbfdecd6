"""Runs a ``generalist`` agent without torch: its inputs, its network and its choices."""
