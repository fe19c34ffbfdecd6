"""Learners that are kept only because they were released. Only the tables of names lead here."""
