"""A total as a number for each column: what its route adds to its vehicle's share, beyond that of the idle route."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fleetform.heuristics.labelling.groups import Groups
from fleetform.jit import Bools, Floats, Ints


class Share(NamedTuple):
    """The share of a total that some vehicles have. Those of one class among them are alike in it."""

    vehicles: Bools
    idle: Floats  # per class: the value of its route without any waiting request
    columns: Ints | None  # those that add anything, ascending; None for all
    added: Floats

    @classmethod
    def of(cls, groups: Groups, vehicles: Bools, idle: Floats, values: Floats) -> Share:
        """The share of these vehicles, from a value per column for its whole route."""
        classes = groups.columns["vehicle_class"]
        counted = np.bincount(groups.classes.of_vehicle[vehicles], minlength=len(idle)) > 0
        added = np.where(counted[classes], values - idle[classes], 0)
        columns = np.flatnonzero(added)
        if 2 * len(columns) > len(added):
            return cls(vehicles, idle, None, added)
        return cls(vehicles, idle, columns, added[columns])

    def added_by(self, columns: Ints) -> Floats:
        if self.columns is None:
            return self.added[columns]
        if not len(self.columns):
            return np.zeros(len(columns))
        places = np.minimum(np.searchsorted(self.columns, columns), len(self.columns) - 1)
        return np.where(self.columns[places] == columns, self.added[places], 0)
