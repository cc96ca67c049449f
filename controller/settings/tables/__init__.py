"""One class for each table of the configuration file. It imports nothing else of `settings`."""
