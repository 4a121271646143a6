"""The chance of arriving by the deadline: its optimum, and bounds for any policy."""
