"""MQTT: the connections to a broker, and the embedded broker."""
