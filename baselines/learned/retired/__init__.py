"""Plays the stored agents of kinds that can no longer be trained. Their weights fit no other."""
