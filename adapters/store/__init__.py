"""What the daemon keeps under `data_dir`."""
