"""Writes the pictures and the tables that the manual takes from the code."""
