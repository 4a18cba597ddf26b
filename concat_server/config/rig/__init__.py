"""The rig file, with a module for each section."""
