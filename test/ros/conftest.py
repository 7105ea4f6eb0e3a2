"""These tests start the node as its own process, and talk to it over DDS."""

from importlib.util import find_spec
from pathlib import Path

import pytest

PROFILE = "FASTRTPS_DEFAULT_PROFILES_FILE"

if not find_spec("rclpy"):
    collect_ignore_glob = ["*.py"]


@pytest.fixture
def rig(monkeypatch):
    from node_rig import Rig

    with monkeypatch.context() as patch:
        patch.setenv(PROFILE, str(Path(__file__).with_name("quick_acks.xml")))
        rig = Rig()
    del rig.env[PROFILE]  # the node and the player run as a user's would
    with rig:
        yield rig
