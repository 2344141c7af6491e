"""Files that SQL names, as the table that DuckDB's own call on them gives."""
