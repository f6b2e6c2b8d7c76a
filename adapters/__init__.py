"""One module for each outside thing. Imports models; knows nothing of monitor."""
