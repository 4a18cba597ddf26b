"""What every controller plays. OSC, MIDI and the web each have a folder."""
