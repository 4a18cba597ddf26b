"""Turns the guided search's choice into voices, and sets their gains."""
