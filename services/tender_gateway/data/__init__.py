"""A contract's inputs and results, and how long they are kept."""
