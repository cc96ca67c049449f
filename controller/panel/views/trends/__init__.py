"""The Trends view: the history, and the figures of wear. It imports `chart`, `view` and what lies below."""
