"""`pairstream work`: mines its partitions of a topic, and publishes summaries."""
