"""The figures of docs/performance.md: `python -m benchmark`. It may import everything; the wheel lacks it."""
