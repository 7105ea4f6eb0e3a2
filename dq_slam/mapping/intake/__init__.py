"""From messages to events: which edges are good and new, and when a run begins."""

from dq_slam.mapping.intake._intake import Intake
