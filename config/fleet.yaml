# Several robots in one map, each with its own front end. docs/recipes.md has the recipe.
/**:
  ros__parameters:
    # Keys are robot1/0, robot1/1, ...; odometry is robot1/odom, or robot1/odom -> robot1/base_link
    # on /tf. The first robot starts the map, and the others join it by a closure, a tag, a fix or
    # their own initialpose.
    robots: ["robot1", "robot2", "robot3"]
    base_frame: "base_link"
    # A front end that restarts begins a new run of its own robot, and the others go on.
    detect_restarts: true
    # A larger map need not be solved so often. TF goes on meanwhile.
    optimize_period: 1.0
    state_dir: "~/.ros/dq_slam/fleet"
