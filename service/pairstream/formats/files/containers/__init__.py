"""Bytes to rows: compression, encodings, CSV, JSON, workbooks and Parquet."""
