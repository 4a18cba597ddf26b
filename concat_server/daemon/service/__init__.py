"""Running unattended: systemd's protocol, and the state that outlasts a restart."""
