"""Plays the corpus without following the input: one-shots, and the drone."""
