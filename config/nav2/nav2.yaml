# What nav2.launch.py gives Nav2's servers, on Humble, Jazzy and Kilted. The launch adds the frames,
# the map, the scan's topic and the behaviour trees. To change a value, put it in `params_file`.

amcl:
  ros__parameters:
    # With its defaults AMCL jumps by up to 0.14 m and 8 degrees, and states 0.3 to 0.7 m of
    # deviation, which confirms no docking. These take wheel odometry that is good to a few
    # percent, and a laser and a map that are good to a few centimetres.
    alpha1: 0.02
    alpha2: 0.02
    alpha3: 0.02
    alpha4: 0.02
    max_beams: 120
    sigma_hit: 0.08
    z_hit: 0.9
    z_rand: 0.1
    update_min_d: 0.1
    update_min_a: 0.1

bt_navigator:
  ros__parameters:
    # In ms. A Python node that is planning cannot acknowledge a goal in the usual 20.
    default_server_timeout: 5000
    default_cancel_timeout: 1000
    # The navigator gives up for good if planner_node is not there by then.
    wait_for_service_timeout: 600000
    # Each tick sends feedback, which a Python client must keep up with.
    bt_loop_duration: 50

waypoint_follower:
  ros__parameters:
    stop_on_failure: true

collision_monitor:
  ros__parameters:
    cmd_vel_in_topic: cmd_vel_nav
    cmd_vel_out_topic: cmd_vel
    source_timeout: 1.0
    transform_tolerance: 0.2
    polygons: [footprint]
    footprint:
      type: polygon
      action_type: approach
      footprint_topic: footprint_stamped
      # It swings the footprint as if the hitches were locked, which is only right for a moment.
      time_before_collision: 0.5

lifecycle_manager_navigation:
  ros__parameters:
    autostart: true
    # In s. The usual 4 is too short for a small computer while all of this starts.
    bond_timeout: 20.0
