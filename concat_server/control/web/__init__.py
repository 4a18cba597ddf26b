"""The HTTP front end: OSCQuery, its WebSocket and the control page."""
