"""Wear: what each move shows of it, and whether that heads for a limit. Pure; it imports `mechanism`."""
