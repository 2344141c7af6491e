"""A table, view or query of a database, taken as one read-only snapshot."""
