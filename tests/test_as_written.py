"""What each format makes of classes, times, text and formulas comes back as it was written."""

import gzip
import io
import re
import sys
import warnings
import zipfile
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta
from pathlib import Path
from threading import Event

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from pandas.testing import assert_frame_equal

import qsqr
from qsqr import QsqrError, QsqrWarning, read_table

INPUTS = Path(__file__).parent / "inputs"  # workspace.R wrote the workspace files
FAR = [datetime(9999, 12, 31), datetime(1583, 1, 1), None]
ODD = {
    "hmisc": ["b", "a", None],
    "hmisc_date": [datetime(2014, 1, 31), datetime(2014, 2, 1), None],
    "named": ["u", None, "v"],
    "named_count": [1, None, 3],
    "sex": ["Male", "Female", None],
    "classless": ["yes", "no", None],
    "foreign": ["high", "low", "high"],
    "far": FAR,
    "far_time": [datetime(9999, 12, 31, 23, 59, 59), *FAR[1:]],
    "down": [3, 2, 1],
    "spelt": ["10", None, "30"],
    "sorted": [0.5, 1.5, 2.5],
    "big": [2**53 + 1, None, 1],
    "stay": [1, 2.5, 40],
    "latin": ["Köln", "Lund", None],
}


def cells(table):
    return {name: [None if pd.isna(x) else x for x in table[name]] for name in table}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("name", ["workspace.rda", "workspace_ascii.rda", "workspace_native.rds"])
def test_r_columns_among_other_objects(name):
    assert cells(read_table(INPUTS / name, columns=list(ODD))) == ODD
    with pytest.warns(QsqrWarning, match="'grid' holds lists or a matrix"):
        assert list(read_table(INPUTS / name)) == list(ODD)


def test_r_objects_that_are_not_needed():
    assert list(read_table(INPUTS / "workspace.rda", drop=["calls", "grid"])) == list(ODD)
    assert cells(read_table(INPUTS / "with_fun.rda")) == {"y": [1.5, 2.5, 3.5, 4.5]}


def test_an_hmisc_factor_is_fitted_as_one():
    table = read_table(INPUTS / "hmisc_factor.rds")
    fit = qsqr.fit("y ~ x + region", table, keep=["x", "region"], seed=1)
    assert fit.params["region[T.south]"] == pytest.approx(1.9, abs=0.2)


def test_labels_without_a_class():
    with pytest.warns(QsqrWarning, match=r"999999 \('NIU', 20 in all\)"):
        read_table(INPUTS / "labels_without_class.rds")
    assert read_table(INPUTS / "labels_without_class.rds", na_values="NIU")["inc"].count() == 380


def test_one_table_in_ascii_in_zstd_and_before_another():
    table = read_table(INPUTS / "zstd.rds")
    assert table.shape == (400, 2) and table["y"][0] == pytest.approx(0.4479871)
    assert_frame_equal(read_table(INPUTS / "ascii.rds"), table)
    assert_frame_equal(read_table(INPUTS / "two_members.xpt", sheet="A"), table)


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_several_tables(path, version):
    tables, deck = {"first": {"x": [1.0, 2, 3]}, "second": {"z": [4.0], "w": ["a"]}}, b""
    for name, columns in tables.items():
        frame = pd.DataFrame(columns)
        pyreadstat.write_xport(frame, path, table_name=name, file_format_version=version)
        deck += path.read_bytes()[240 if deck else 0 :]
    path.write_bytes(deck)
    with pytest.raises(QsqrError, match=r"(?i)'first', 'second'.*sheet="):
        read_table(path)
    assert {name: cells(read_table(path, sheet=name)) for name in tables} == tables


@pytest.mark.parametrize(
    ("write", "style", "counts", "expected"),
    [
        ("write_sav", "EDATE10", [265621593600, 6825600], FAR),
        ("write_sav", "DATETIME20", [265621593600, 6825600], FAR),
        ("write_xport", "YYMMDD10.", [2936549, -137696], FAR),
        ("write_xport", "E8601DT19.", [2936549 * 86400, -137696 * 86400], FAR),
        ("write_sav", "DTIME11", [90000, -1.5], [timedelta(hours=25), timedelta(0, -1.5), None]),
        ("write_xport", "TIME8.", [90000, -1.5], [timedelta(hours=25), timedelta(0, -1.5), None]),
    ],
)
def test_times_in_sas_and_spss(path, write, style, counts, expected):
    frame = pd.DataFrame({"y": [1.0, 2, 3], "t": [*counts, np.nan]})
    getattr(pyreadstat, write)(frame, path, variable_format={"t": style})
    assert cells(read_table(path))["t"] == expected


def test_a_duration_is_one_or_its_seconds():
    hours = [1, 25, 2, 49]
    assert cells(read_table(INPUTS / "durations.sav"))["tm"] == [timedelta(hours=h) for h in hours]
    assert (read_table(INPUTS / "durations.sav", numeric="tm")["tm"] / 3600).tolist() == hours


def test_a_duration_and_an_impossible_date_in_both_kinds_of_workbook(path):
    old, new = xlwt.Workbook(), openpyxl.Workbook()
    sheet = old.add_sheet("data")
    for i, row in enumerate([["t", "day"], [25 / 24, 41670], [1 / 24, 99999999]]):
        for j, style in enumerate(["[h]:mm:ss", "dd/mm/yyyy"]):
            sheet.write(i, j, row[j], xlwt.easyxf(num_format_str=style))
            new.active.cell(i + 1, j + 1, row[j]).number_format = style
    for book in (old, new):
        book.save(path)
        expected = {"t": ["1 day, 1:00:00", "1:00:00"], "day": [datetime(2014, 1, 31), None]}
        assert cells(read_table(path, header=1)) == expected


def test_spark_timestamps():
    assert cells(read_table(INPUTS / "int96.parquet"))["t"] == [FAR[0], datetime(2020, 1, 1)] * 2


def test_the_order_of_levels_is_kept_or_said_to_be_lost(path):
    pd.DataFrame({"k": pd.Categorical([*"132"], [*"321"], ordered=True)}).to_parquet(path)
    assert read_table(path)["k"].cat.categories.tolist() == [*"321"]
    with pytest.warns(QsqrWarning, match="order of the levels of 'k'.*'1', '2', '3'"):
        assert read_table(INPUTS / "ordered.parquet")["k"].tolist() == [3, 1, 2, 3]
    assert read_table(INPUTS / "ordered.parquet", drop="k")["bb"].dtype == "category"


@pytest.mark.parametrize("columns", [["year"], ["y"], ["year", "y"]])
def test_an_index_that_is_a_range(columns):
    table = read_table(INPUTS / "year_index_pandas3.parquet", columns=columns)
    expected = pd.DataFrame({"year": range(2001, 2005), "y": [1.5, 2, 3, 4]})
    assert_frame_equal(table, expected[columns])


def test_a_range_that_no_longer_fits_the_rows(path):
    frame = pd.DataFrame({"y": [1.5, 2, 3]}, pd.RangeIndex(2001, 2004, name="year"))
    pq.write_table(pa.Table.from_pandas(frame).slice(1), path)
    assert cells(read_table(path)) == {"y": [2, 3]}


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [("cp1251.dta", "Москва", "Ìîñêâà"), ("workspace_cp1251.rds", "Омск", "Îìñê")],
)
def test_text_in_an_unrecorded_encoding(name, right, wrong):
    assert read_table(INPUTS / name, encoding="cp1251").iloc[0, 1] == right
    with pytest.warns(QsqrWarning, match=f"{wrong}.*encoding="):
        read_table(INPUTS / name)
    with pytest.raises(QsqrError, match="Pass the encoding="):
        read_table(INPUTS / name, encoding="utf-8")
    assert list(read_table(INPUTS / name, columns="y")) == ["y"]


@pytest.mark.parametrize("version", [114, 117, 118, "sav"])
@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Омск"), ("latin-1", "Köln"), ("mac_roman", "Köln")]
)
def test_names_cells_and_labels_follow_the_encoding(path, version, encoding, word):
    frame = pd.DataFrame({"QQQQ": ["QQQQ", "b"], "code": [1, 2], "note": ["b", "QQQQ"]})
    labels = {"code": {1: "QQQQ", 2: "b"}}
    if version == "sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    else:
        long = {"convert_strl": ["note"]} if version > 114 else {}
        frame.to_stata(path, write_index=False, version=version, value_labels=labels, **long)
    path.write_bytes(path.read_bytes().replace(b"QQQQ", word.encode(encoding)))
    expected = {word: [word, "b"], "code": [word, "b"], "note": ["b", word]}
    assert cells(read_table(path, encoding=encoding)) == expected
    assert list(read_table(path, encoding=encoding, columns=word)) == [word]


def test_unicode_in_stata_needs_no_encoding_and_survives_one():
    for encoding in (None, "cp1251"):
        assert (
            read_table(INPUTS / "survey.dta", columns="town", encoding=encoding).iat[0, 0] == "Köln"
        )


def rewritten(name, *changes):
    file = io.BytesIO()
    with zipfile.ZipFile(INPUTS / name) as old, zipfile.ZipFile(file, "w") as new:
        for member in old.namelist():
            content = old.read(member)
            for pattern, replacement in changes:
                content = re.sub(pattern, replacement, content)
            new.writestr(member, content)
    return file.getvalue()


def test_a_zero_in_place_of_a_formulas_value(path):
    name = "xlsxwriter_formula.xlsx"
    with pytest.raises(QsqrError, match=r"'=B2\^2' on row 2 has no stored value"):
        read_table(INPUTS / name)
    assert list(read_table(INPUTS / name, drop="x2")) == ["y", "x"]
    path.write_bytes(rewritten(name, (rb' fullCalcOnLoad="1"', b"")))
    assert read_table(path)["x2"].tolist() == [0, 0, 0, 0]
    path.write_bytes(rewritten(name, (rb"(B5\^2</f><v>)0", rb"\g<1>16")))
    assert read_table(path)["x2"].tolist() == [0, 0, 0, 16]


def test_escaped_control_characters(path):
    table = read_table(INPUTS / "escape.xlsx")
    assert list(table) == ["y", "wt\nkg", "g"] and table["g"].tolist() == [*"aabb"]
    path.write_bytes(rewritten("escape.xlsx", (b">b<", b">b_x005F_x1024_<")))
    assert read_table(path)["g"][2] == "b_x1024_"


def test_a_whole_file_is_not_said_to_be_cut_short(path):
    def refusal(content):
        path.write_bytes(content)
        with pytest.raises(QsqrError) as caught:
            read_table(path)
        return str(caught.value)

    assert "rdata cannot read" in refusal((INPUTS / "workspace_beyond.rda").read_bytes())
    assert "openpyxl cannot read" in refusal(rewritten("escape.xlsx", (b"<sheets>", b"<sheets")))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.bin", b"")
    assert ".xlsb" in refusal(file.getvalue())
    assert "cut short" in refusal((INPUTS / "zstd.rds").read_bytes()[:-100])
    assert "cut short" in refusal((INPUTS / "ascii.rds").read_bytes()[:-100])
    assert "cut short" in refusal(gzip.decompress((INPUTS / "survey.rds").read_bytes())[:-100])


def test_threads_leave_the_warning_filters_alone(path):
    path.write_bytes(rewritten("escape.xlsx", (b"<cellStyles.*</cellStyles>", b"")))
    with pytest.warns(UserWarning, match="no default style"):
        openpyxl.load_workbook(io.BytesIO(path.read_bytes()))
    files = [path, *(INPUTS / x for x in ("with_fun.rda", "durations.sav", "booleans.csv"))]
    expected = [read_table(file) for file in files]  # and every library is imported
    warnings.simplefilter("error", UserWarning)
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(8) as pool:
            tables = list(pool.map(read_table, files * 10))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before
    assert all(table.equals(one) for table, one in zip(tables, expected * 10, strict=True))


def test_threads_take_turns_where_a_library_swaps_the_filters():
    first_in, second_in, first_out = Event(), Event(), Event()

    def read(entered, awaited):
        def swap(names):
            with warnings.catch_warnings(action="ignore"):  # as pandas does, more briefly
                entered.set()
                awaited.wait(0.2)
            return names, ()

        read_table(INPUTS / "booleans.csv", columns=swap)

    before = list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(read, first_in, second_in)
        first_in.wait(10)
        second = pool.submit(read, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
    assert warnings.filters == before
