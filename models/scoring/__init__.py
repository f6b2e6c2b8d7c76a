"""How well an alarm, a score or a forecast agrees with what happened."""
