"""What a log of jobs would cost through an agent, and going direct."""

from tender.offline.replay.assumptions import Assumptions
from tender.offline.replay.log import read_log, thinned
from tender.offline.replay.market import replay_jobs
from tender.offline.replay.replaying import replay_file
from tender.offline.replay.report import Outcome, ReplayReport

__all__ = [
    "Assumptions",
    "Outcome",
    "ReplayReport",
    "read_log",
    "replay_file",
    "replay_jobs",
    "thinned",
]
