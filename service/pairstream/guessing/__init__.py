"""Proposes message settings from a sample of messages, and tries them on it. It starts in `proposal.py`."""
