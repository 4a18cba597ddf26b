"""Gets corpora from the disk into the audio process, and notices when files change."""
