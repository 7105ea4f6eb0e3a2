# An outdoor robot with lidar odometry, GNSS and an IMU. The map is east, north and up.
# docs/recipes.md has the recipe.
/**:
  ros__parameters:
    base_frame: "base_link"
    # KISS-ICP's topic. Start it with base_frame:=base_link and invert_odom_tf:=false.
    odom_topic: "/kiss/odometry"
    keyframes_from_odom: true
    keyframe_distance: 2.0
    keyframe_angle: 0.5
    # What lidar odometry errs by between two keyframes: x y z roll pitch yaw.
    keyframe_stddev: [0.03, 0.03, 0.03, 0.003, 0.003, 0.003]
    # TF must join the frame in each message's header to base_frame.
    gnss_topic: "fix"
    # Gravity gives the tilt, which fixes along a straight road cannot.
    imu_topic: "imu/data"
    # The map's origin is the first fix. To have the same one on every day, give it:
    # datum: [48.0, 11.0, 500.0]
    state_dir: "~/.ros/dq_slam/outdoor"
