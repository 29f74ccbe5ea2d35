"""Opens a result, and takes from it what a figure needs."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fleetform.dates import instant_of, offsets_at
from fleetform.errors import InputError
from fleetform.ids import Ids
from fleetform.instances.extras import LOAD, WHEELCHAIR
from fleetform.instances.folder import SETTINGS_FILE
from fleetform.jit import Floats, Ints
from fleetform.solutions.clock_times import recorded_zero
from fleetform.solutions.own_columns import OWN_COLUMNS
from fleetform.solutions.result import FILES, SUMMARY_FILE, TEXT_COLUMNS, Result, read_result, require_result
from fleetform.solutions.text.captions import own_unit
from fleetform.solutions.text.display import blocks
from fleetform.units import minute_text
from fleetform.writing import PathLike

_log = logging.getLogger("fleetform")

_DAY = 86_400

Given = Result | PathLike


class LackingError(InputError):
    """The result does not hold what a figure needs. A report goes on without that figure."""


def damaged(cause: str) -> LackingError:
    """Log and return the error for a damaged result. The page's maker should not have to open it to learn."""
    _log.warning("%s", cause)
    return LackingError(cause)


def folder_of(path: PathLike) -> Path:
    """The result's folder at this path. A file of a result stands for its folder."""
    place = Path(path)
    if not place.exists():
        raise InputError(f"{place}: there is no such folder. Name one that --out wrote.")
    folder = place if place.is_dir() else place.parent
    if (folder / SETTINGS_FILE).exists():
        raise InputError(
            f"{place} is an instance, not a result. Solve or simulate it with --out, and name that folder."
        )
    own = {SUMMARY_FILE, *(name for names in FILES.values() for name in names)}
    if not (folder / SUMMARY_FILE).exists() or (place.is_file() and place.name not in own):
        raise InputError(
            f"{place} is not a result, which is a folder with a {SUMMARY_FILE}. Name one that --out wrote."
        )
    return folder


def as_result(given: Given) -> Result:
    require_result(given, "A chart or a report")
    if isinstance(given, Result):
        return given
    folder = folder_of(given)
    result = read_result(folder)
    try:
        # Each of these fails on a summary that the page could not show.
        FILES[result.summary["kind"]]
        dict(result.summary["settings"])
        blocks(result.summary)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{folder / SUMMARY_FILE} is not as fleetform writes it ({cause}). Run it again.") from None
    return result


def table(result: Result, name: str, *columns: str) -> pd.DataFrame:
    if name not in result.tables:
        raise LackingError(f"This result has no {name}.csv.")
    if missing := [column for column in columns if column not in result.tables[name]]:
        raise damaged(f'This result\'s {name}.csv has no column "{missing[0]}".')
    for column in sorted(set(columns) - TEXT_COLUMNS):
        if pd.api.types.infer_dtype(result.tables[name][column]) == "string" and result.tables[name][column].any():
            raise damaged(f'This result\'s {name}.csv has text in the column "{column}", which is for numbers.')
    return result.tables[name]


def setting(result: Result, name: str) -> Any:
    return result.summary.get("settings", {}).get(name)


def measured(result: Result, name: str, *columns: str) -> pd.DataFrame:
    """The rows that the summary's figures cover."""
    if setting(result, "warm_up") is None:
        return table(result, name, *columns)
    rows = table(result, name, "time", *columns)
    is_inside = rows["time"].between(result.summary["measured_from"], result.summary["measured_until"])
    return rows[is_inside | rows["time"].isna()]


def usable(requests: pd.DataFrame) -> pd.DataFrame:
    """The requests without the unusable rows, which have no places. Those come last, so positions stay."""
    return requests[requests["origin"].notna()] if "origin" in requests else requests


def people_of(result: Result) -> Ints:
    """Per row of the requests: the people on seats and in wheelchairs."""
    requests = table(result, "requests", "passengers")
    has_people = "people" in requests and "people" not in result.summary.get(OWN_COLUMNS, ())
    counts = requests.filter(["people"] if has_people else ["passengers", LOAD + WHEELCHAIR])
    return np.asarray(counts.astype(float).max(axis=1).fillna(0), dtype=np.int64)


def positions(rows: pd.DataFrame, name: str, column: str, ids: Ids, home: str) -> Ints:
    """Where each id of a column of the table `name` stands in the table `home`; -1 for a blank."""
    codes, values = pd.factorize(rows[column])
    found = np.array([*map(ids.find, values), -1], dtype=np.int32)
    if (found[:-1] < 0).any():
        raise damaged(
            f'{name}.csv names the {column} "{values[int(np.argmin(found))]}", which is not in {home}.csv. '
            "The files are not those of one run."
        )
    return found[codes]


def time_of_day(result: Result, seconds: float) -> float:
    return float(times_of_day(result, [seconds])[0])


def times_of_day(result: Result, seconds: Any) -> Floats:
    """The seconds since midnight at these times of the result's clock. Without a zero, the clock is all there is."""
    times = np.array(seconds, dtype=np.float64)
    if zero := recorded_zero(result.summary):
        known = np.isfinite(times)
        instants = instant_of(zero) + times[known]
        times[known] = (instants + np.nan_to_num(offsets_at(zero.tzinfo, instants))) % _DAY
    return times


def clock_texts(result: Result, seconds: Any) -> list[str | None]:
    """Each time's minute, as 08:05; None for NaN. A benchmark file's own times stay numbers."""
    times = np.array(seconds, dtype=np.float64)
    if own_unit(result.summary):
        return [None if time != time else f"{time:,.2f}" for time in times.tolist()]
    return [None if time != time else minute_text(time) for time in times_of_day(result, times + 1e-3).tolist()]


def vehicle_name(name: object) -> str:
    """A vehicle's name in a heading, such as "Vehicle 7", but "Van 1"."""
    return str(name) if str(name)[:1].isalpha() and " " in str(name) else f"Vehicle {name}"
