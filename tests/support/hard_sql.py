"""Short queries that take a parser or a binder minutes, or gigabytes."""

NESTED_ARRAYS = f"select {'array[' * 30}1{']' * 30}"
"""Quick in DuckDB. Each level doubles sqlglot's time."""


def huge_constant(length):
    """DuckDB builds the list while it binds."""
    return f"select 1 limit len(range({length}))"


def chained_aliases(count):
    """Each alias uses the last three times, and DuckDB binds each use anew."""
    cases = (f"case when a{i} > 0 then a{i} else a{i} + 1 end as a{i + 1}" for i in range(count))
    return f"select 1 as a0, {', '.join(cases)}"
