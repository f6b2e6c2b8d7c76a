"""NATS JetStream: one connection, and the few things that a cluster asks of it."""
