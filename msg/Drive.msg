# One row of a drive: the vehicle's inputs from header.stamp on.
# A zero stamp means "on arrival". Each value holds until that signal's next one.
std_msgs/Header header

float64 speed  # m/s at the tractor's reference point, negative in reverse

# Any further signals, named as the columns of a drive CSV:
#   steering_rate (rad/s) or steering_angle (rad) of the main axle, or yaw_rate (rad/s)
#   UNIT.AXLE.steering_rate (rad/s) or UNIT.AXLE.steering_angle (rad) of an independent axle
#   UNIT.articulation (rad), the measured angle at that unit's front hitch
# Angles are counter-clockwise, so positive steering turns left.
string[] names
float64[] values
