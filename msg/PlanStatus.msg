# How the latest goal is getting on.
std_msgs/Header header

string IDLE="idle"                    # there has been no goal
string PLANNING="planning"
string DRIVING="driving"
# The rest are final: the vehicle stands until the next goal.
string ARRIVED="arrived"
string CANCELLED="cancelled"
string INVALID="invalid"              # a goal that cannot be used, or no map or vehicle_state
string START_BLOCKED="start_blocked"
string GOAL_BLOCKED="goal_blocked"
string NO_PATH="no_path"
string TIMED_OUT="timed_out"
string JACKKNIFE="jackknife"          # stopped before one
string OFF_COURSE="off_course"        # left the plan or missed the goal, also after planning again
string OBSTACLE="obstacle"            # stopped before one, also after planning again
string STALLED="stalled"              # the vehicle does not follow the commands
string LOST="lost"                    # an input is stale, jumps or is too uncertain
string status

string message     # for people: the cause, and what to do
float64 remaining  # m that the tractor has still to travel
