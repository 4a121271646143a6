"""Plans as files that a fleet can load: one fixed route for each robot."""
