"""What one job's runs say of its next, to each who asks."""
