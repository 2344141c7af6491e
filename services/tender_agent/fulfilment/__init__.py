"""From a won quote to its delivery and its place in the books."""
