"""Replays a result against its instance.

The checker's job is to disagree with the search, so it uses none of its code: it finds its own paths,
and it works out every limit again from the instance's tables.
"""

from fleetform.solutions.checker.audit import check

__all__ = ["check"]
