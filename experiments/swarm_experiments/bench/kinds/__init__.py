"""The kinds of problem. Each module here registers one, and is found without being listed."""
