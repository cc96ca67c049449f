"""The drive's objects, from Faulhaber's device description for firmware 3150.67B, and the bits in them."""

from drivers.canopen.frames import Entry

FAULHABER, MOTION_CONTROLLER = 327, 3150

SYNC_IDENTIFIER = Entry(0x1005, 0, 4)
GUARD_TIME_MS = Entry(0x100C, 0, 2)
WATCHED_HEARTBEAT = Entry(0x1016, 1, 4)
OWN_HEARTBEAT_MS = Entry(0x1017, 0, 2)
VENDOR, PRODUCT, SERIAL_NUMBER = (Entry(0x1018, subindex, 4) for subindex in (1, 2, 4))
STATE_AFTER_ERROR = Entry(0x1029, 1, 1)

NEGATIVE_INPUTS, POSITIVE_INPUTS, INPUT_POLARITY = (Entry(0x2310, subindex, 1) for subindex in (1, 2, 5))
FAULTS = Entry(0x2320, 0, 2)
EMERGENCY_MASK, FAULT_MASK = Entry(0x2321, 1, 2), Entry(0x2321, 2, 2)
TEMPERATURE_C = Entry(0x2323, 1, 2, signed=True)  # declared unsigned, but a dome can be below 0 °C
CURRENT_LIMITS = CONTINUOUS_MA, PEAK_MA = Entry(0x2333, 1, 2), Entry(0x2333, 2, 2)
LIMITS_ON = Entry(0x2338, 2, 2)
LIMITS = {-1: Entry(0x257D, 1, 4, signed=True), 1: Entry(0x257D, 2, 4, signed=True)}
"""In Hall counts, by the direction that each one bars."""
MOTOR_DATA = {
    "KN": Entry(0x2350, 1, 2),
    "RM": Entry(0x2350, 2, 4),
    "POLNUM": Entry(0x2350, 3, 2),
    "POR": Entry(0x2331, 1, 2),
    "I": Entry(0x2331, 2, 2),
}
"""Under the names that the RS-232 drive has for them."""

CONTROLWORD, STATUSWORD = Entry(0x6040, 0, 2), Entry(0x6041, 0, 2)
MODE, MODE_IN_FORCE = Entry(0x6060, 0, 1, signed=True), Entry(0x6061, 0, 1, signed=True)
POSITION_COUNTS = Entry(0x6063, 0, 4, signed=True)
MARKS = (Entry(0x6067, 0, 4), Entry(0x6068, 0, 2))
"""The window of a position and its time, which velocity mode does not use."""
NOTE = Entry(0x6070, 0, 2)
"""How long a speed must be low to count as 0, for a status bit that is not used here."""
CURRENT_MA = Entry(0x6078, 0, 2, signed=True)
POLARITY = Entry(0x607E, 0, 1)
TOP_RPM = Entry(0x607F, 0, 4)
ACCELERATION, DECELERATION, QUICK_STOP_RAMP = (Entry(index, 0, 4) for index in (0x6083, 0x6084, 0x6085))
UNIT_FACTORS = {
    Entry(0x6091, 1, 4): 1,
    Entry(0x6091, 2, 4): 1,
    Entry(0x6092, 1, 4): 3000,
    Entry(0x6092, 2, 4): 1,
}
"""With the factory's values, at which a speed is the motor's, in rpm."""
ACTIVE_INPUTS = Entry(0x60FD, 0, 4)
TARGET_RPM = Entry(0x60FF, 0, 4, signed=True)

PROFILE_VELOCITY = 3
NO_CHANGE_OF_STATE = 1

# ACTIVE_INPUTS, by the direction that is barred.
ACTIVE_LIMIT = {-1: 1, 1: 2}

# FAULTS, and the two masks.
OVER_VOLTAGE, OVER_TEMPERATURE, HEARTBEAT_LOST = 0x0004, 0x0008, 0x0100
