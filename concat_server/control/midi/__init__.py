"""The MIDI front end."""
