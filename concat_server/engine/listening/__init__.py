"""What is heard in an input: its spectrum, pitch, envelopes and hits."""
