"""Starting, finding and stopping the market that belongs to a home. Private."""
