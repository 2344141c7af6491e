"""Reading CSV, xlsx and JSON, whose types must be worked out from their cells."""
