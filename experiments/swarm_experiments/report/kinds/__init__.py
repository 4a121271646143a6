"""How the report shows each kind of problem. Each module here registers a `Section`."""
