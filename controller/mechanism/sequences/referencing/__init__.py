"""Finding the zeros and the clutch's curve, with their fits. It imports `state_machine`."""
