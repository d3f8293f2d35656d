"""The demo's embedded broker and its generated shop."""
