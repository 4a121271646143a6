"""Learners for `Discrete` observations that need no neural network."""
