"""Turns the grains that a search chose into sound."""
