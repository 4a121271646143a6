"""The problem itself: scenarios, the compiled model, the one definition of a step, and policies."""
