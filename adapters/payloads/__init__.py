"""From the messages that sites send to readings."""
