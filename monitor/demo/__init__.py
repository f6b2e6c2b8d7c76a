"""A simulated plant, and a daemon that watches it through the embedded broker."""
