"""Gets all the sound out of a file, whatever its name and its header say."""
