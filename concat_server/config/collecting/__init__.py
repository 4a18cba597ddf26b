"""Gathers a preset or a rig, and its sounds, as one folder that runs anywhere."""
