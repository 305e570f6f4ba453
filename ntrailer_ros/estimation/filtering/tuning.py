"""The filter's constants. kalman.c gets each as a macro."""

MAX_ESTIMATED = 16  # hitches with an uncertainty, whose cost grows with the cube of their number

# Standard deviations of a hitch angle, in rad.
KNOWN = 0.01
LOST = 0.1
UNKNOWN = 0.6
WIDEST = 1.0

STEP = 0.04  # rad that a unit may turn in one step
SLIP_LENGTH = 5.0  # levers of travel over which a slip angle changes
ROUGHNESS = 0.1  # slip angles by which a hitch angle also wanders, in a lever of travel
SPIN = 0.2  # levers per radian; a tractor that moves less turns on the spot
MAX_SLIP = 0.3  # rad
BIAS_TIME = 1000.0  # s over which a gyro's bias changes

# A gyro's slopes are taken at a steadied twist. The twist's noise is in the gyro's error, and in
# the slopes as well it would pull the angles towards zero.
STEADYING = 0.3  # s
SUDDEN = 0.25  # a change by this share of the pace is no noise

# A sensor's noise, in rad or rad/s, is learnt from the differences of its samples.
FIRST_NOISE = 0.005
LEAST_NOISE = 0.001
LEARNING = 0.02  # the least weight of a new sample in that

# A sample is a surprise beyond GATE standard deviations and beyond JUMP. An angle is then rejected
# until a trailer could have got there since the last good one: by a JERK at first, and then by a
# SWING that has a HEAD_START. A gyro is rejected until it has said the same for a while.
GATE = 5.0
JUMP = 0.05  # rad or rad/s
JERK, SWING = 2.5, 1.0  # rad/s
HEAD_START = 0.15  # rad
STRIKES, PATIENCE = 3, 0.5  # surprises in a row, and s

# Errors of one sign mean that the model is worse than assumed, so the uncertainty widens.
LEAN_WEIGHT = 0.1  # of a new error in their running mean
MAX_LEAN = 0.8  # standard deviations; noise alone passes this once in 2,000 samples
WIDENING = 0.1  # the share of the mean's square that is added for each sample
