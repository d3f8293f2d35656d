"""Keeps --output-topic current: the key is an item, and the value its answer from /recommend."""
