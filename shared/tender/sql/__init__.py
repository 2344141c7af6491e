"""SQL as text: its tokens, statements, quoting and dialects."""
