"""Rows to transactions, once the layout is known."""
