"""Chooses grains. What is directly in this folder serves both searches."""
