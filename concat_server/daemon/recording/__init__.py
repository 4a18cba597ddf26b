"""Records the output, and samples the input."""
