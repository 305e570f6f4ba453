# The model's state and control at header.stamp, in header.frame_id.
std_msgs/Header header

string[] state_names
float64[] state  # x and y (m), each unit's yaw (rad, not wrapped), each independent angle (rad)

string[] control_names
float64[] control  # after limits: speed (m/s), [yaw rate (rad/s)], each steering rate (rad/s)

string[] unit_names      # front to back
float64[] yaw_rates      # rad/s, one per unit
float64[] articulations  # rad, one per hitch: the leading unit's yaw minus the towed unit's

float64 distance  # m that the tractor has travelled since it was placed, in either direction
uint32 placement  # changes whenever the vehicle is placed anew; trails and peaks then start over
