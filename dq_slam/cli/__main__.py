"""python -m dq_slam.cli is dq-slam."""

from dq_slam.cli._main import main

raise SystemExit(main())
