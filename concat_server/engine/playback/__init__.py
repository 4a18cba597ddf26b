"""Turns the grains that the guided search chose into sound."""
