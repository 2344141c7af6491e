"""Judging what an agent delivered: alone, and against a referee's run."""
