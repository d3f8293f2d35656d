"""Parsed JSON-like documents, from messages or files: paths, conditions and envelopes."""
