"""The application: engine, alarms, daemon, HTTP API and commands."""
