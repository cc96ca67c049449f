"""The figures of docs/performance.md: `python -m benchmark`. Internal, and not part of the wheel."""
