"""What the service tells the world: log, metrics and status page."""
