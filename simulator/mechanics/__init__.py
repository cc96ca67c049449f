"""The motors, gears, wheel and stage. It imports only the simulator's parameters."""
