"""Draws the switches of ``qswitch_gym.switch_set``."""
