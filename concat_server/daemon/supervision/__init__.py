"""Runs the audio process, and brings the sound back when it stops."""
