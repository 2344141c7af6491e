"""Hosts that join the agent: their admission, the port that they dial, and their steps."""
