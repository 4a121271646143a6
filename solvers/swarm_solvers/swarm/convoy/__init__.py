"""Convoys: robots that travel in groups, see who is left, and split on the way."""
