"""Sample weights that make a source stand in for a target."""
