"""What a shop knows about its items: names, which are hidden, and attributes to filter by."""
