"""The core's thresholds that also set the limits of wear. Importing them loads no fit and no planner."""

# Of the hold window: what is good enough for a move's last two landings. The rest is left for drift.
LAST_RESORT = 0.7
# Of the expected current: what the proof of the preload needs.
ENOUGH_PRELOAD = 0.4
# The clutch's peak may be this factor from the expected one. Less is a slipping limiter; more is no clutch.
AMPLITUDE_FACTOR = 2.0
# From the motors' data sheet: the friction for which the current limits are set.
WARM_FRICTION_MA = 55.0
# Cold grease triples the friction. More than this factor is a bearing that binds, and earns no current.
COLDEST_GREASE = 3.5
# Of the extra friction: what the slow limit follows. The rest covers the error of its measurement.
FOLLOWED = 0.8
