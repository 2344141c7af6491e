"""Putting a job out to the agents, and checking and ranking their bids."""
