# Kinematic rearward amplification: each unit's yaw rate over that of reference_unit.
# It knows nothing of tyre slip, and is no ISO 14791 result. Invalid ratios are zero, never NaN.
std_msgs/Header header

string reference_unit
string[] unit_names

float64[] instantaneous   # ratio of yaw rates now (no unit)
bool instantaneous_valid  # false while the reference unit runs straight, where it has a pole

float64[] peak   # ratio of the peak yaw rates over the last stretch of road (no unit)
bool peak_valid  # false until the reference unit has turned within that stretch

float64 lateral_acceleration  # m/s^2, the largest of any unit
bool in_kinematic_range       # false where tyres slip enough to make these ratios unreliable
