"""A catalogue in a file: reading it, and reading it again when it changes."""
