"""One module for each section of docs/performance.md. They import the rest of `benchmark`."""
