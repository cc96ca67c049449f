"""HistoryRead of values, their aggregates and events, from a SQLite file of bounded size.

It imports `nodes` and `stack`.
"""
