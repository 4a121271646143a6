"""What the environments share. None of it is an environment by itself."""
