"""The configuration's schema, loading and storing. Internal; imports `motion`, for the linkage."""
