"""Without roads, every end stays where its table puts it."""

import numpy as np
import pandas as pd
import pytest

from fleetform import InputError
from fleetform.instances import convert
from fleetform.network import direct


def converted(tmp_path, ends, axes=("x", "y"), **options):
    titles = [f"{end}_{axis}" for end in ("origin", "destination") for axis in axes]
    pd.DataFrame(ends, columns=titles).assign(time=0).rename_axis("id").to_csv(tmp_path / "trips.csv")
    return convert(tmp_path / "trips.csv", network="straight-line", **options).instance


def test_each_end_keeps_its_coordinates_and_each_trip_its_straight_line(tmp_path):
    ends = np.random.default_rng(0).uniform(0, 3000, (2600, 4))
    instance = converted(tmp_path, ends)
    places = instance.network.nodes.set_index("id")
    trips = instance.requests.sort_values("id")
    kept = np.column_stack([places.loc[trips[end]] for end in ("origin", "destination")])
    assert np.array_equal(kept, ends)

    some = trips[:40]
    straight = 1.3 * np.linalg.norm(ends[:40, None, :2] - ends[:40, 2:], axis=2)
    longer = instance.network.travel_lengths(some["origin"], some["destination"]) / straight - 1
    assert longer.diagonal() == pytest.approx(0, abs=1e-4)
    assert longer.mean() < 0.01


def test_too_many_places_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(direct, "MOST_PLACES", 3)
    with pytest.raises(InputError, match=r"have 4 different places, .* takes 3\. .* --stops"):
        converted(tmp_path, [(1, 1, 900, 1), (1, 900, 900, 900)])


def test_a_place_far_from_all_others_is_refused_unless_it_is_meant(tmp_path):
    ends = [(5.1, 52.0, 5.2, 52.1), (5.1, 52.1, 52.0, 5.2)]
    with pytest.raises(InputError, match=r'Trip "1" has a place at \[52.0, 5.2\], .* --max-snap inf'):
        converted(tmp_path, ends, ("lon", "lat"))
    assert len(converted(tmp_path, ends, ("lon", "lat"), max_snap=np.inf).requests) == 2


def test_degrees_are_not_taken_for_metres(tmp_path):
    with pytest.raises(InputError, match="--crs EPSG:4326"):
        converted(tmp_path, [(5.1, 52.0, 5.2, 52.1)])
