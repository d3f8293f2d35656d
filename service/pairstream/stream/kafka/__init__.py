"""What the consumer and the workers share: clients, topic metadata, offsets and dead letters."""
