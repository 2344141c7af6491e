"""A contract from its acceptance to its end."""
