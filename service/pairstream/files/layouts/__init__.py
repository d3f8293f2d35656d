"""How a file holds its transactions, guessed from its first rows."""
