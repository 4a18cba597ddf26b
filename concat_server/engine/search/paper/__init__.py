"""`search=paper`: the particle filter as it was published."""
