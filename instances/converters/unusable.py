"""The rows of a source that were asked for and could not be used, as an instance keeps them."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from fleetform.dates import instant_of
from fleetform.ids import Ids, id_text
from fleetform.instances.converters.selection import OWN, REASON, Demand, with_faults
from fleetform.instances.instance import Instance
from fleetform.instances.unusable import title_among_unusable


def unusable_rows(demand: Demand, faults: Mapping[Hashable, str], instance: Instance) -> pd.DataFrame:
    """The table of unusable rows. `faults` has, by line, why the instance itself has left some trips out."""
    refused = with_faults(demand.trips[demand.trips.index.isin(list(faults))], faults)
    parts = [part for part in (demand.unusable, refused) if part is not None and len(part)]
    if not parts:
        return pd.DataFrame()
    trips = pd.concat(parts).sort_index(kind="stable")
    asked = trips.reindex(columns=["earliest_pickup", "arrive_by", "time"]).bfill(axis=1).iloc[:, 0]
    rows: dict[str, Any] = {
        "id": _ids(trips, instance.internal.request_ids),
        "line": trips.index,
        "reason": trips[REASON],
        "time": asked - (instant_of(instance.zero) if instance.zero else 0),
        "together": trips.get("together"),
    }
    for column in trips.filter(regex=f"^{OWN}"):
        rows[title_among_unusable(str(column).removeprefix(OWN))] = trips[column]
    return pd.DataFrame(rows).dropna(axis=1, how="all").reset_index(drop=True)


def _ids(trips: pd.DataFrame, requests: Ids) -> "pd.Series[Any]":
    """Distinct ids for unusable rows. A row whose fault is its id goes by its line."""
    given = trips["id"] if "id" in trips else pd.Series(None, index=trips.index)
    ids = []
    for (line, name), is_repeated in zip(given.items(), given.duplicated(), strict=True):
        if pd.isna(name):
            name = f"line {line}"
        elif is_repeated or requests.find(name) >= 0:
            name = f"{id_text(name)}, line {line}"
        ids.append(name)
    return pd.Series(ids, index=trips.index, dtype=object)
