"""Events to the transactions that count: latest versions, order lines and visits."""
