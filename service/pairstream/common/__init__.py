"""What every package shares: arrays, baskets, item names, settings and safe text."""
