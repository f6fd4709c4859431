"""What each task asks of a cluster's scheduler."""

from abcsmc.options import Count, Options


class Resources(Options):
    cpus: Count = 1
    """Cores for each task."""
