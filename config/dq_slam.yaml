# Every parameter of the node, at its default. Those marked (live) can change while it runs.
/**:
  ros__parameters:
    # The frame of the result. An edge from it is a prior.
    map_frame: "map"
    # The odometry's frame. Empty: as its messages name it.
    odom_frame: ""
    # The robot's frame, broadcast while no odometry arrives.
    base_frame: "base_link"
    # The sensor that keyframes are poses of. Empty: the robot.
    keyframe_frame: ""
    # Where the first pose sits: x y z roll pitch yaw. (live)
    initial_pose: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    # Seconds between TF broadcasts. 0 turns TF off. (live)
    transform_publish_period: 0.02
    # Seconds by which TF is post-dated. (live)
    transform_timeout: 0.2
    # Broadcast a TF frame for each key. (live)
    publish_keyframe_tf: false

    # Seconds between solves. 0: only when ~/optimize is called. (live)
    optimize_period: 0.5
    # Keep only x, y and yaw.
    planar: false
    # Find false loop closures and leave them out. (live)
    robust: true
    # A loss that softens large errors. One of: none, huber, cauchy. (live)
    loss: "none"
    # The solver: the sparse BCD, or the paper's as printed. One of: sparse, paper. (live)
    method: "sparse"
    # Most threads in a solve. 0: automatic. (live)
    threads: 0
    # Most megabytes for the solver's factor. 0: automatic. (live)
    memory_limit_mb: 0.0
    # Most poses in a solve; those in well-mapped places retire. 0: no bound.
    max_poses: 0
    # Standard deviations of an edge with no covariance, in m and rad. (live)
    default_stddev: [0.1, 0.1, 0.1, 0.05, 0.05, 0.05]

    # The topic of edges with a covariance.
    edges_topic: "edges"
    # The odometry's topic. A named robot's is under its name.
    odom_topic: "odom"
    # A topic of rtabmap_msgs/MapGraph. Empty: off.
    rtabmap_topic: ""
    # A topic of pose_graph_tools_msgs/PoseGraph. Empty: off.
    kimera_topic: ""
    # A topic of slam_toolbox/PoseGraph. Empty: off.
    slam_toolbox_topic: ""
    # A topic of sensor_msgs/NavSatFix. Empty: off.
    gnss_topic: ""
    # The map's origin: latitude, longitude, altitude. Empty: the first good fix.
    datum: [""]
    # Seconds over which the fixes' errors are correlated. 0: not at all.
    gnss_correlation_time: 60.0
    # Seconds by which fixes are stamped late.
    gnss_delay: 0.0
    # A topic of sensor_msgs/Imu, for gravity. Empty: off.
    imu_topic: ""
    # A regular expression for the whole names of TF frames that are tags. Empty: off.
    landmark_frames: ""
    # A topic of sensor_msgs/LaserScan, to map with. Empty: off.
    scan_topic: ""
    # Make keyframes and edges from the scans. False: only draw the scans.
    match_scans: true
    # Metres on the side of a grid cell.
    map_resolution: 0.05
    # Track the robot in the map of state_dir, unchanged.
    localize_only: false
    # Start a new run when a front end numbers its keys from the start again. (live)
    detect_restarts: false
    # The fleet's names. The first one starts the map.
    robots: [""]
    # Make keyframes and their edges from odometry.
    keyframes_from_odom: false
    # Metres of travel that make a keyframe. (live)
    keyframe_distance: 0.5
    # Radians of turning that make a keyframe. (live)
    keyframe_angle: 0.5
    # Standard deviations of the odometry between two keyframes, in m and rad. (live)
    keyframe_stddev: [0.02, 0.02, 0.02, 0.01, 0.01, 0.01]

    # Reliability of the edge subscriptions. One of: reliable, best_effort.
    qos_reliability: "reliable"
    # History depth of the edge subscriptions. 0: keep all.
    qos_depth: 0
    # Most megabytes of messages waiting to be read. (live)
    queue_limit_mb: 256.0
    # The journal's folder. Empty: keep no journal.
    state_dir: ""
    # Where ~/save writes. Empty: state_dir, or else ~/.ros/dq_slam. (live)
    save_dir: ""
