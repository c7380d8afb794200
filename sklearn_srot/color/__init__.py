"""Colour transfer. Private: import from the top level, or run ``srot-color``."""
