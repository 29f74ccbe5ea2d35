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
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16")),
        ("\ufeff" + CLEAN).encode("utf-16-be"),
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
        (b"PK\x03\x04\x00\x00\x81", "line 1: this is not text"),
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
    with pytest.raises(InputError, match=r"t\.csv(, line 1)?: "):
        parsed(tmp_path, packed.getvalue()[:-30])


@pytest.mark.parametrize("encoding", ["cp1250", "cp852", "mac_latin2", "iso8859_2", "utf-16-be", "utf-32-le"])
def test_another_code_page_is_refused_until_it_is_named(encoding, tmp_path):
    clean = CLEAN.replace("Zoë", "Šťastná")
    with pytest.raises(InputError, match=r"t\.csv, line [12]: this is not text in UTF-8.*--encoding"):
        parsed(tmp_path, clean.encode(encoding))
    with reading(encoding=encoding):
        assert parsed(tmp_path, clean.encode(encoding))[0][0] == "Šťastná"
        assert parsed(tmp_path, clean.encode("utf-8-sig"))[0][0] == "Šťastná"


def test_a_byte_that_the_named_code_page_lacks_is_refused_by_its_line(tmp_path):
    data = (CLEAN + "x,1,\n" * 20_000 + "ť,1,\n").encode("cp1250")
    with reading(encoding="cp1252"), pytest.raises(InputError, match="line 20004: this is not text in CP1252"):
        parsed(tmp_path, data)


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


def test_a_short_row_is_blank_at_its_end_unless_the_file_breaks_off(tmp_path, caplog):
    assert parsed(tmp_path, CLEAN.replace("1.5,", "1.5")) == parsed(tmp_path, CLEAN)
    assert parsed(tmp_path, CLEAN + "x,12\n")[1] == [1.5, 20, 12]
    assert not caplog.text
    with pytest.raises(InputError, match="line 4: the file breaks off"):
        parsed(tmp_path, CLEAN + "x,12")


def test_two_files_for_one_table_are_refused(tmp_path):
    for name in ("t.csv", "t.xlsx"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match=r"both t\.csv and t\.xlsx"):
        table_files.find_table(tmp_path, "t")


def test_without_a_header_the_shorter_rows_at_the_top_stay(tmp_path):
    (tmp_path / "t.csv").write_text("Monday\na,1\nb,2,60\n")
    file = table_files.TableFile(tmp_path / "t.csv", Schema(()))
    file.header_is_a_row()
    assert file.whole({"id": 0}).cells["id"] == ["a", "b"]


def test_ids_match_however_they_were_saved():
    ids = Ids(["Zoë", "Main St", 12, "7.0", "007"])
    assert [ids.find(text) for text in ("Zoe\u0308", "Main\xa0St", "12.0", 7, "007", "07")] == [0, 1, 2, 3, 4, -1]


def test_a_misspelt_optional_column_is_pointed_out(tmp_path, caplog):
    parsed(tmp_path, CLEAN.replace("max_ride", "max_rides"))
    assert 'Did you mean "max_ride"' in caplog.text
