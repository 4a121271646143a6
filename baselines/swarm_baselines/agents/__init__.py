"""Any agent, run in the user's own environment with all its wrappers. This needs no table."""
