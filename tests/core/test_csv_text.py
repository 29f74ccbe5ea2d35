"""The text of a CSV file, against one that is spelt cell by cell."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from fleetform import csv_text as module
from fleetform.csv_text import csv_text

SPELLINGS = {
    "whole": ([3, -7, 2**62, 3], "3|-7|4611686018427387904|3"),
    "floats": ([0.0, -0.0, 0.1 + 0.2, np.nan], "0|-0|0.30000000000000004|"),
    "far": ([1e15, 1e16, -np.inf, 1e-7], "1000000000000000|1e+16|-inf|1e-07"),
    "flags": ([True, False, True, True], "True|False|True|True"),
    "gaps": (pd.array([1, None, 2, 1], dtype="Int64"), "1||2|1"),
    "ids": (pd.Series([12, None, -3, 10**30], dtype=object), f"12||-3|{10**30}"),
    "mixed": (pd.Series([1, True, 1.0, "1"], dtype=object), "1|True|1.0|1"),
    "text": (['a "b", c', "two\nlines", None, "one\rline"], 'a "b", c|two\nlines||one\rline'),
    "formulas": (["=1+1", "-3", "@x", "é"], "'=1+1|-3|'@x|é"),
    "words": (pd.array(["b", None, "=a", "b"], dtype="string"), "b||'=a|b"),
    "no words": (pd.array([None] * 4, dtype="string"), "|||"),
    "kinds": (pd.Categorical(["x", None, "+y", "x"]), "x||'+y|x"),
    "nothing": ([None] * 4, "|||"),
    "dates": (pd.to_datetime(["2026-03-02 08:00", None, None, None]), "2026-03-02 08:00:00|||"),
}


def rows_of(table):
    return list(csv.reader(io.StringIO("".join(csv_text(table)), newline="")))


@pytest.mark.parametrize("at_once", [3, 100])
def test_each_cell_is_spelt_as_it_would_be_alone(at_once, monkeypatch):
    monkeypatch.setattr(module, "_ROWS_AT_ONCE", at_once)
    header, *rows = rows_of(pd.DataFrame({name: cells for name, (cells, _) in SPELLINGS.items()}))
    assert dict(zip(header, map("|".join, zip(*rows, strict=True)), strict=True)) == {
        name: text for name, (_, text) in SPELLINGS.items()
    }


def test_a_blank_row_stays_a_row_and_a_title_is_guarded():
    assert rows_of(pd.DataFrame({"=a,b": [1.0, np.nan]})) == [["'=a,b"], ["1"], [""]]


def test_a_table_without_rows_has_its_header():
    assert "".join(csv_text(pd.DataFrame(columns=["a", "b"]))) == "a,b\n"
