"""Kafka messages to transactions."""
