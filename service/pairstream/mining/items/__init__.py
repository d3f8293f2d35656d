"""Item names to ids, and what is kept about items that are forgotten."""
