"""The compiled fast path for JSON and plain lines. `parser.py` is its plain twin."""
