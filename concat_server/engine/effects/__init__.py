"""What is done to a deck's sum of grains, whichever search chose them. None adds latency."""
