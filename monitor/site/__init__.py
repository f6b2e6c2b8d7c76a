"""The site file: its schema, and its loading together with the models that it names."""
