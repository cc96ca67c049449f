"""The checks of every scan, which raise faults and warnings. It imports all other subpackages."""
