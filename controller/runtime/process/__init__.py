"""The service: its child processes, its logs, and systemd. It imports the rest of `runtime`."""
