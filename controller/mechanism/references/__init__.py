"""The zeros, and what is stored of them and restored. It imports `api` and `parts`."""
