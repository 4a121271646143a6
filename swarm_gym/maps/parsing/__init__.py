"""Tables, attributes and units, which several map formats and the logs share."""
