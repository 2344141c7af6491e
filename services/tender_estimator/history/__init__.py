"""What is stored of past runs and errors, and how it ages."""
