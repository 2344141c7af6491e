"""Jobs: what a consumer writes, and what it becomes on the wire.

The names load on first use, since most commands need few of them.
"""

from typing import TYPE_CHECKING

from tender._lazy import lazy_exports

if TYPE_CHECKING:
    from tender.jobs.fields import pairs
    from tender.jobs.job import Job, JobFields
    from tender.jobs.kinds import SqlText
    from tender.jobs.preferences.stated import StatedPreferences
    from tender.jobs.prepared import PreparedJob, prepare

__all__ = ["Job", "JobFields", "PreparedJob", "SqlText", "StatedPreferences", "pairs", "prepare"]

__getattr__ = lazy_exports(
    __name__,
    {
        ".fields": ["pairs"],
        ".job": ["Job", "JobFields"],
        ".preferences.stated": ["StatedPreferences"],
        ".prepared": ["PreparedJob", "prepare"],
        ".kinds": ["SqlText"],
    },
)
