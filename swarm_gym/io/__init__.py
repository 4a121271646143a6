"""Files: reading and writing them safely, versioned documents, and exports to other tools."""
