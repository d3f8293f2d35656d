"""`pairstream consume`: reads a topic, saves checkpoints and publishes results."""
