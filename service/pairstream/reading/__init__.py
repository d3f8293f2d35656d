"""Messages, files and frames, to batches of events with named columns."""
