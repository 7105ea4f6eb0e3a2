"""The events on disk, from which a node resumes."""

from dq_slam.mapping.journal._journal import Journal
