"""Self-contained HTML reports, and the same tables on a terminal."""
