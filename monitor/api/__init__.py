"""The HTTP API and the console's files. Importing this package does not load the web framework."""
