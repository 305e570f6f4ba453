# The fields of the message of this name in ROS 2's map_msgs.
std_msgs/Header header
int32 x
int32 y
uint32 width
uint32 height
int8[] data
