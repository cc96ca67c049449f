"""`m3 doctor`: is everything there, and wired as configured? It imports `drives` and `as_service`."""
