"""What the Faulhaber drives share, on RS-232 or on CANopen. It may import only `drivers.protocols`."""
