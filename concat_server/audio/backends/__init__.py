"""JACK, PortAudio and files, behind one `Device`."""
