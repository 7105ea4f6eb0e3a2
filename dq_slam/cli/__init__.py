"""The dq-slam command, a module for each subcommand. Its flags are the public part."""

from dq_slam.cli._main import main
