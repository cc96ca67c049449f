"""HistoryRead of values and events, from a SQLite file of bounded size. Internal."""
