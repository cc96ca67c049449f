"""M3.Configuration: the three copies, and Teach. It imports `events`, `nodes` and `stack`."""
