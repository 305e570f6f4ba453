# The generalized Ackermann law at header.stamp. The angles are defined at rest and in reverse.
std_msgs/Header header

# Each axle's centre (UNIT.AXLE), and its wheels (UNIT.AXLE.left and .right) if it has a track.
string[] names
string[] steering  # fixed, independent or dependent
float64[] angles   # rad at which a wheel there does not slip; on a fixed axle, its scrub
float64[] speeds   # m/s over the ground, negative when rolling backwards

# The virtual steering angle at each hitch, named UNIT.front_hitch or UNIT.rear_hitch.
string[] hitch_names
float64[] hitch_angles  # rad, in that unit's frame

string[] unit_names
geometry_msgs/Point[] centres  # m, each unit's centre of rotation in its own frame; zero if invalid
bool[] centres_valid           # false where the unit runs straight
