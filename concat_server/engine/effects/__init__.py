"""What is done to a layer's sound, whatever started its voices. None adds latency."""
