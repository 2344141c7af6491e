"""A compiled dbt project as one DuckDB script. dbt itself is never imported or run."""
