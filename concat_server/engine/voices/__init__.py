"""The one pool of voices that plays every grain."""
