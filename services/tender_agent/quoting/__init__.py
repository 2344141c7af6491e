"""From a tender to a signed quote."""
