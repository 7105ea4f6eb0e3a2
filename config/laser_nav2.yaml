# A robot with wheels and a 2D lidar on one floor, under Nav2. The node takes the place of a mapper,
# of map_server and of AMCL: it publishes `map` and map -> odom. docs/recipes.md has the recipe.
/**:
  ros__parameters:
    planar: true
    base_frame: "base_link"
    # The odometry is the topic `odom`, or else odom -> base_link on /tf.
    scan_topic: "scan"
    map_resolution: 0.05
    # Nav2 looks TF up at the present time, so it is post-dated, as AMCL's is.
    transform_timeout: 0.5
    # The map survives a restart, and ~/save writes map.yaml and map.pgm here.
    state_dir: "~/.ros/dq_slam/laser"
    # Set this to true once the map is finished.
    localize_only: false
