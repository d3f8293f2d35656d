"""What a table's cells and column names say."""
