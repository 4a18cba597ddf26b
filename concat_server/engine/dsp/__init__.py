"""Signal processing that knows no corpus."""
