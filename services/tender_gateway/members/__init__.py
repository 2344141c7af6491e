"""Who is in the market: keys, admission, the agents online and their records."""
