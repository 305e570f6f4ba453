# Nav2 (Jazzy) for the `semi` preset: map server, planner, controller and navigator.
# `ros2 launch ntrailer_ros nav2_sim.launch.py` starts the last three around the simulator.
# For another vehicle, change both footprints, and keep minimum_turning_radius well above the
# longest trailer's wheelbase.

map_server:
  ros__parameters:
    frame_id: map

bt_navigator:
  ros__parameters:
    global_frame: map
    robot_base_frame: base_link
    odom_topic: odom

planner_server:
  ros__parameters:
    expected_planner_frequency: 0.2
    planner_plugins: [GridBased]
    GridBased:
      plugin: nav2_smac_planner::SmacPlannerHybrid
      # Forwards only: Nav2 does not steady a trailer in reverse. plan.launch.py does.
      motion_model_for_search: DUBIN
      # The tractor could do 4.5 m, but below 7.7 m the trailer keeps folding.
      minimum_turning_radius: 11.0
      analytic_expansion_max_length: 55.0
      lookup_table_size: 40.0
      downsample_costmap: true
      downsampling_factor: 2
      tolerance: 1.0
      max_planning_time: 10.0
      smooth_path: false

controller_server:
  ros__parameters:
    controller_frequency: 20.0
    min_theta_velocity_threshold: 0.001
    progress_checker_plugins: [progress_checker]
    goal_checker_plugins: [goal_checker]
    controller_plugins: [FollowPath]
    progress_checker:
      plugin: nav2_controller::SimpleProgressChecker
      required_movement_radius: 0.5
      movement_time_allowance: 15.0
    goal_checker:
      plugin: nav2_controller::SimpleGoalChecker
      xy_goal_tolerance: 1.0
      yaw_goal_tolerance: 0.3
    FollowPath:
      plugin: nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController
      desired_linear_vel: 2.0
      lookahead_dist: 5.0
      approach_velocity_scaling_dist: 5.0
      min_approach_linear_velocity: 0.3
      regulated_linear_scaling_min_radius: 15.0
      use_rotate_to_heading: false
      allow_reversing: false

local_costmap:
  local_costmap:
    ros__parameters:
      global_frame: odom
      robot_base_frame: base_link
      rolling_window: true
      width: 50
      height: 50
      resolution: 0.2
      update_frequency: 5.0
      # Straight, until the first message on local_costmap/footprint.
      footprint: "[[5.2, 1.275], [-11.5, 1.275], [-11.5, -1.275], [5.2, -1.275]]"
      plugins: [static_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 3.0
        cost_scaling_factor: 1.0

global_costmap:
  global_costmap:
    ros__parameters:
      global_frame: map
      robot_base_frame: base_link
      resolution: 0.2
      # The tractor alone: a search would swing a whole vehicle as if it were rigid.
      # The path check then says whether the trailer fits.
      footprint: "[[5.2, 1.275], [-0.9, 1.275], [-0.9, -1.275], [5.2, -1.275]]"
      plugins: [static_layer, inflation_layer]
      static_layer:
        plugin: nav2_costmap_2d::StaticLayer
        map_subscribe_transient_local: true
      inflation_layer:
        plugin: nav2_costmap_2d::InflationLayer
        inflation_radius: 6.0
        cost_scaling_factor: 0.5
