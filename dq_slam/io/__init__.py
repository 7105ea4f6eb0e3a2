"""File formats: graph files, trajectories, bags, reports and pictures."""

from dq_slam.io._atomic import check_outputs, file_set, is_stream
from dq_slam.io._bags import STORAGES, Bag, replay_recording, write_bag
from dq_slam.io._conventions import CONVENTIONS, ISAM
from dq_slam.io._dead_reckoning import unsolved_poses, unsolved_vertices
from dq_slam.io._formats._carmen import CarmenLog
from dq_slam.io._formats._map_server import image_path, write_grid
from dq_slam.io._load import load, open_input
from dq_slam.io._merging import merge
from dq_slam.io._plot import check_picture, plot
from dq_slam.io._report import write_report
from dq_slam.io._save import FORMATS, format_of, save, save_trajectory
from dq_slam.io._stamps import with_stamps
from dq_slam.io._writers import tum_lines
