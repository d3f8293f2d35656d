"""The data that engines and queries share: batches, summaries and snapshots."""
