"""Matplotlib figures, returned and never shown."""
