"""Stable-Baselines3 models as policies: their files, their wrappers and their driver."""
