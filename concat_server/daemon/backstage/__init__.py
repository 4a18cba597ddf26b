"""What the page can do beyond playing: files, devices and listening, behind a secret."""
