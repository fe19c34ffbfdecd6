"""The readers of tables and networks, from which a scenario can take its edges."""
