# The tyre model, driven by the speed and steering of vehicle_state. It is planar: nothing rolls.
# Ratios are each unit's peak over that of reference_unit, on the last stretch of road.
# Invalid ratios are zero, never NaN.
std_msgs/Header header

string reference_unit
string[] unit_names

float64 speed          # m/s
float64 least_damping  # of any mode, running straight at this speed (no unit); negative if unstable

float64[] yaw_rates                   # rad/s
float64[] lateral_accelerations       # m/s^2 at each centre of mass, to the left
float64[] peak_lateral_accelerations  # m/s^2, their largest size on the last stretch of road

float64[] rwa          # ratio of the peak yaw rates (no unit)
float64[] lateral_rwa  # ratio of the peak lateral accelerations (no unit)
bool rwa_valid         # of both; false until the reference unit has turned within that stretch

float64[] measured_rwa     # ratio of the peak yaw rates by the units' gyros (no unit)
bool[] measured_rwa_valid  # false unless this unit and the reference have gyros, and it has turned
