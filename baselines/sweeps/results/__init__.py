"""A finished or unfinished sweep, read back as rows and tables."""
