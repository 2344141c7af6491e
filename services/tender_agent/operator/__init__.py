"""What the agent's own operator sees and asks for."""
