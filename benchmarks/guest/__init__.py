"""Plays the installed service on ALSA devices, in a guest that scripts/guest builds."""
