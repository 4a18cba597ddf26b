"""What both processes need of the operating system."""
