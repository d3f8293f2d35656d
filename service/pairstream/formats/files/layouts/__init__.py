"""Works out how a table holds its transactions: order lines, one-hot, or a basket a row."""
