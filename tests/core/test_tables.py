import gzip
import io

import pandas as pd
import pytest

from fleetform import InputError
from fleetform.ids import Ids
from fleetform.reading import table_files, text
from fleetform.reading.options import reading
from fleetform.reading.table_files import read_table
from fleetform.reading.tables import Schema

from samples import zstd_packed

COLUMNS = Schema(("id", "time"), ("max_ride",))
CLEAN = "id,time,max_ride\nZoë,1.5,\n007,20,3\n"


def parsed(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    table = read_table(tmp_path / "t.csv", COLUMNS)
    columns = (table.ids().values.tolist(), table.numbers("time").tolist(), table.numbers("max_ride", 9).tolist())
    table.raise_faults()
    return columns


@pytest.mark.parametrize(
    "data",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n,,\n\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Trips of Monday, by time\n\n" + CLEAN,
        CLEAN.replace("id,time,max_ride", " ID ,Time,Max Ride"),
        'note,time,id,max_ride\n"a, ""b""\nc",1.5,Zoë,\n,20,"007",3',
    ],
)
def test_files_as_people_save_them(tmp_path, data):
    assert parsed(tmp_path, data) == (["Zoë", "007"], [1.5, 20], [9, 3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("id;time\na;1.234\n", 'line 2: time "1.234" is ambiguous'),
        ("id\ttime\na\t1,234\n", 'line 2: time "1,234" is ambiguous'),
        ('id,time\na,"1,234"\nb,"1,5"\n', 'line 2: time "1,234" is ambiguous'),
        ('id,time\na,"12,34,567"\n', "line 2: .* is not a number"),
        ("id,time\na,1,5\n", "line 2: the row has 3 cells"),
        ("id,time,max_ride\na\n", "line 2: time is empty"),
        ('id,time\na,1\n"b,2\nc,3\n', "line 3: .*quot"),
        ("id,time,TIME\n", "stands twice"),
        (b"PK\x03\x04\x00\x00\x81", "not a text file"),
        ("id,time\n\n\na,x\nb,-1\n", "(?s)line 4: .*line 5: "),
        ("id,time\n" + "a,1\n" * 30, "19 more faults"),
    ],
)
def test_refusals(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        parsed(tmp_path, data)


@pytest.mark.parametrize(
    ("delimiter", "cells"),
    [
        (",", ['"1,234"', '"1,234,567.5"']),
        (";", ["1.234", "1.234.567,5"]),
        (";", ["1,234", "1,234,567.5"]),
        (";", ["1\xa0234", "1 234 567,5"]),
        ("\t", ["1'234", "1'234'567.5"]),
    ],
)
def test_thousands_separators(delimiter, cells, tmp_path):
    rows = [["id", "time"], ["a", cells[0]], ["b", cells[1]]]
    assert parsed(tmp_path, "\n".join(map(delimiter.join, rows)))[1] == [1234, 1_234_567.5]


@pytest.mark.parametrize("kind", ["gzip", "zstd", "parquet", "xlsx"])
def test_other_formats_are_told_by_content(kind, tmp_path):
    frame, packed = pd.DataFrame({"id": ["Zoë", "007"], "time": [1.5, 20], "max_ride": [None, 3]}), io.BytesIO()
    if kind == "xlsx":
        with pd.ExcelWriter(packed, engine="openpyxl") as book:
            pd.DataFrame({"note": ["see the next sheet"]}).to_excel(book, sheet_name="about")
            frame.to_excel(book, sheet_name="trips", startrow=2, index=False)
    elif kind == "zstd":
        packed.write(zstd_packed(CLEAN))
    else:
        packed.write(gzip.compress(CLEAN.encode("utf-16")) if kind == "gzip" else frame.to_parquet())
    assert parsed(tmp_path, packed.getvalue()) == parsed(tmp_path, CLEAN)
    with pytest.raises(InputError, match=r"t\.csv: "):
        parsed(tmp_path, packed.getvalue()[:-30])


def test_another_code_page_by_its_name(tmp_path, caplog):
    data = CLEAN.replace("Zoë", "Šťastná").encode("cp1250")
    assert (parsed(tmp_path, data)[0][0] != "Šťastná", "--encoding" in caplog.text) == (True, True)
    with reading(encoding="cp1250"):
        assert parsed(tmp_path, data)[0][0] == "Šťastná"


@pytest.mark.parametrize(
    ("module", "limit", "data", "message"),
    [
        (text, "MOST_HELD_BYTES", CLEAN.encode(), "the most for such a file"),
        (text, "_HARMLESS_BYTES", gzip.compress(b"id,time\n" + b"\n" * 10**6, mtime=0), "unpacks to over 300 times"),
        (table_files, "MOST_ROWS", CLEAN.encode(), "over 1 rows"),
    ],
    ids=["size", "expansion", "rows"],
)
def test_limits_on_size(module, limit, data, message, tmp_path, monkeypatch):
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match=message):
        parsed(tmp_path, data)


def test_a_short_row_is_read_with_a_warning(tmp_path, caplog):
    assert parsed(tmp_path, CLEAN.replace("1.5,", "1.5")) == parsed(tmp_path, CLEAN)
    assert "line 2: 1 row(s) have fewer cells" in caplog.text


def test_ids_match_however_they_were_saved():
    ids = Ids(["Zoë", "Main St", 12, "7.0", "007"])
    assert [ids.find(text) for text in ("Zoe\u0308", "Main\xa0St", "12.0", 7, "007", "07")] == [0, 1, 2, 3, 4, -1]


def test_a_misspelt_optional_column_is_pointed_out(tmp_path, caplog):
    parsed(tmp_path, CLEAN.replace("max_ride", "max_rides"))
    assert 'Did you mean "max_ride"' in caplog.text
