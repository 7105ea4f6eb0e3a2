# A wheeled robot on one floor, under Nav2. The node takes the place of AMCL: it broadcasts
# map -> odom, so nothing else may. docs/recipes.md has the recipe.
/**:
  ros__parameters:
    # A floor has no height or tilt to estimate.
    planar: true
    base_frame: "base_link"
    # Keyframes come from the odometry: the topic `odom`, or else odom -> base_link on /tf.
    # Set this to false if a scan matcher sends its own edges.
    keyframes_from_odom: true
    keyframe_distance: 0.5
    keyframe_angle: 0.5
    # What wheels err by between two keyframes: x y z roll pitch yaw.
    keyframe_stddev: [0.02, 0.02, 0.02, 0.01, 0.01, 0.01]
    # Tags close loops. These are the names that apriltag_ros gives their frames by default.
    landmark_frames: "tag[0-9A-Za-z]+:[0-9]+"
    # What one sighting errs by.
    default_stddev: [0.05, 0.05, 0.05, 0.05, 0.05, 0.05]
    # Nav2 looks TF up at the present time, so it is post-dated, as AMCL's is.
    transform_timeout: 0.5
    # The map survives a restart.
    state_dir: "~/.ros/dq_slam/indoor"
