"""These tests start the node as its own process, and talk to it over DDS."""

import os
from importlib.util import find_spec

import pytest

if not find_spec("rclpy"):
    collect_ignore_glob = ["*.py"]

QUICK_ACKS = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="quick_acks" is_default_profile="true">
    <times><{0}><sec>0</sec><nanosec>30000000</nanosec></{0}></times>
  </data_writer>
</profiles>"""
OLD = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
PROFILE = f"{'FASTRTPS' if OLD else 'FASTDDS'}_DEFAULT_PROFILES_FILE"


@pytest.fixture
def rig(monkeypatch, tmp_path):
    """Fast DDS asks for acknowledgements every 3 s, which each delivery would have to wait out."""
    from dq_slam.simulation.rig import Rig

    profile = tmp_path / "quick_acks.xml"
    profile.write_text(QUICK_ACKS.format("heartbeatPeriod" if OLD else "heartbeat_period"))
    monkeypatch.setenv(PROFILE, str(profile))
    with Rig() as rig:
        yield rig


@pytest.fixture
def plain_rig(rig):
    """Its processes have the middleware's own settings, as a user's do."""
    del rig.env[PROFILE]
    return rig
