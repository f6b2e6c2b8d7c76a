"""Several workers on NATS JetStream. Only `spec` is imported by a daemon that runs alone."""
