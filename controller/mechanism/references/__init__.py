"""The zeros: the verdicts on them, and what is stored and restored. It imports `api` and `parts`."""
