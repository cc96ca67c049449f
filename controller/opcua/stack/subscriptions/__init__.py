"""Subscriptions, with their items and filters. It imports `access` and what lies below that."""
