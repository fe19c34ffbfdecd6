"""Trains and scores the entries of the leaderboard."""
