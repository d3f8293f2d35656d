"""Every item's list at once, for a file or for a topic."""
