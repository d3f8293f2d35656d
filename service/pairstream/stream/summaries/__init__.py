"""What workers publish, and how the consumer merges it."""
