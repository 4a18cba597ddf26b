"""Presets: reading, saving and their schema."""
