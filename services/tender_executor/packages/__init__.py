"""A job's requirements: resolved for a quote, and installed for a step."""
