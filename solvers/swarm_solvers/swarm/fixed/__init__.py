"""Fixed assignment: each robot gets its target at the start, and travels on its own."""
