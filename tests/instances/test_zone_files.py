"""Files of zones: their code pages, their deleted records, and the field that has their ids."""

import json

import numpy as np
import pytest
import shapefile

from fleetform import InputError
from fleetform.instances import convert
from fleetform.instances.converters.features import read_features
from fleetform.instances.converters.zones import ZoneNodes
from fleetform.reading.options import reading


def square(number):
    west = 10 + number / 50
    return [[west, 50], [west, 50.01], [west + 0.02, 50.01], [west + 0.02, 50], [west, 50]]


def written(folder, encoding, cpg=None, driver=0):
    folder /= encoding
    with shapefile.Writer(folder / "zones", encoding=encoding) as file:
        file.field("name", "C", 10)
        for number, name in enumerate(("Alt", "Süd")):
            file.poly([square(number)])
            file.record(name)
    table = bytearray((folder / "zones.dbf").read_bytes())
    table[29] = driver
    (folder / "zones.dbf").write_bytes(table)
    (folder / "zones.cpg").unlink(missing_ok=True)
    if cpg is not None:
        (folder / "zones.cpg").write_text(cpg)
    return folder / "zones.shp"


def names(path):
    return [attributes["name"] for attributes in read_features(path).attributes]


@pytest.mark.parametrize(
    ("encoding", "cpg", "driver"),
    [
        *(("cp1252", cpg, 0) for cpg in ("1252", "88591", "8859-15", "ANSI 1252", "ISO-8859-1\r\n")),
        *(("utf-8", cpg, 0) for cpg in ("65001", "UTF-8", "", None)),
        ("utf-8", "UTF-8", 87),
        ("cp850", "OEM 850", 0),
        ("cp850", None, 2),
        ("cp1252", None, 87),
    ],
)
def test_a_shapefile_names_its_code_page(encoding, cpg, driver, tmp_path):
    assert names(written(tmp_path, encoding, cpg, driver)) == ["Alt", "Süd"]


def test_a_shapefile_that_names_none_is_utf_8_or_is_refused(tmp_path):
    path = written(tmp_path, "cp1252")
    with pytest.raises(InputError, match=r"feature 2: .* is not text in UTF-8.*--encoding"):
        names(path)
    with reading(encoding="cp1252"):
        assert names(path) == names(written(tmp_path, "utf-8", "UTF-8")) == ["Alt", "Süd"]


def test_a_deleted_record_takes_its_own_shape_along(tmp_path):
    path = written(tmp_path, "utf-8")
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace(b" Alt", b"*Alt"))
    assert (names(path), read_features(path).shapes[0].bounds[0]) == (["Süd"], 10.02)


def test_two_fields_that_fit_must_agree(tmp_path):
    def origin(fields, **options):
        features = [
            {"properties": fields(number), "geometry": {"type": "Polygon", "coordinates": [square(number)]}}
            for number in range(4)
        ]
        (tmp_path / "zones.json").write_text(json.dumps({"features": features}))
        (tmp_path / "trips.csv").write_text("time,origin_zone,destination_zone\n0,1,2\n")
        made = convert(tmp_path / "trips.csv", "straight-line", zones=tmp_path / "zones.json", **options).instance
        return made.network.nodes.set_index("id")["lon"][made.requests["origin"][0]]

    with pytest.raises(InputError, match=r'"id", "area" differ.*--column zone_id'):
        origin(lambda number: {"id": number, "area": number + 1})
    assert 10 < origin(lambda number: {"id": number, "area": number + 1}, columns={"zone_id": "area"}) < 10.02
    assert 10 < origin(lambda number: {"area": number + 1, "code": str(number + 1), "FID": number}) < 10.02


def test_a_trips_ends_do_not_depend_on_the_other_rows():
    zones = ZoneNodes({"small": np.array([0]), "large": np.arange(1, 1000)})

    def drawn(*pieces):
        rng = np.random.default_rng(1)
        return np.hstack([zones.draw(np.array(piece), np.array(piece), rng) for piece in pieces])[:, -2:].tolist()

    assert drawn([1, 1, 1, 1]) == drawn([0, -1, 1, 1]) == drawn([0], [1, 1, 1])
