"""The best chance of success with the expected time within the deadline."""
