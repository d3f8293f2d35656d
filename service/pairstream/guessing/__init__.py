"""Profiles the columns of a sample, and proposes the flags for messages. That starts in `proposal.py`."""
