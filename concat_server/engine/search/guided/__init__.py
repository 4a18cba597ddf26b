"""`search=guided`: a particle filter whose jumps are proposed by an index."""
