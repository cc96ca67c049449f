"""What goes into the core and comes out of it. It imports nothing else of the core."""
