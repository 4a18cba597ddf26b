"""Ports, who may use them, and how they are found."""
