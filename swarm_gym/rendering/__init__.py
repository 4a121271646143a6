"""Pictures, text and windows. Matplotlib loads only with the modules that draw."""
