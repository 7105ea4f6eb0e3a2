"""Recorded messages: a bag's graph, and a graph's messages."""

from dq_slam.mapping.offline._playback import (
    Recorded,
    Recording,
    as_messages,
    check_playable,
    playable_edges,
    without_map_frame,
)
from dq_slam.mapping.offline._replay import Replayed, input_topics, replay
