"""The OSC front end."""
