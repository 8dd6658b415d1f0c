import csv
import gzip
import io
import sys
from datetime import date
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from pandas.testing import assert_frame_equal

from qsqr import QsqrError, QsqrWarning, read_table

CLEAN = pd.DataFrame(
    {
        "weight": [2495, 980, 3100, 12040, 1616, 2960],
        "growth": [0.125, -1.5, np.nan, 1234.75, -0.03, 7.0],
        "town": ["Köln", "São Paulo", "Köln", "Lund, east", "Köln", "São Paulo"],
        "smoker": ["n", "y", "n", "None", np.nan, "n"],
        "born": pd.to_datetime([f"2014-0{m}-{d:02}" for m, d in enumerate(range(3, 30, 5), 1)]),
        "alive": [True, True, False, True, True, False],
    }
).astype({"born": "datetime64[us]"})
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEAD, BODY = TEXT.split("\n", 1)
SWAP = str.maketrans(".,", ",.")


def saved(frame=CLEAN, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def respelled(spelling, **options):
    numbers = {c: CLEAN[c].map(spelling, na_action="ignore") for c in ("weight", "growth")}
    return saved(CLEAN.assign(**numbers), **options)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / name, **options)

    return write_and_read


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


ROWS = [list(CLEAN), *CLEAN.astype(object).where(CLEAN.notna(), None).to_numpy().tolist()]
SAME = {
    "clean": TEXT,
    **{name: TEXT.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"]},
    "gzip": gzip.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 3).rstrip(),
    "blank rows": TEXT.replace("\n", "\n  \n,,,,,\n", 3) + "\n,,,,,\n\x1a",
    "decomposed accent": TEXT.replace("ö", "o\u0308", 1),
    "invisible characters": TEXT.replace("Köln", "\x1b[32mKöln\x1b[0m\x00", 1),
    "wide characters": TEXT.replace("980", "９８０").replace(",y,", ",ｙ,"),
    "stray spaces": TEXT.replace("Köln", " Köln\u00a0", 1).replace("weight", " weight "),
    "title": "Births,,,,,\n,,,,,\n" + TEXT,
    "comments": "# Exported: 2015-10-11\n# Source: registry\n" + TEXT,
    "code fence": f"```csv\n{TEXT}```\n",
    "sep line": "sep=;\n" + saved(sep=";"),
    **{f"separated by {sep!r}": saved(sep=sep) for sep in ";\t|"},
    "spaces": saved(sep=" ", na_rep="NA"),
    "quoted": saved(quoting=csv.QUOTE_ALL),
    "space after separator": saved(sep=";").replace(";", "; "),
    "trailing separator": TEXT.replace("\n", ",\n"),
    "trailing separator in data": HEAD + "\n" + BODY.replace("\n", ",\n"),
    "decimal comma": saved(sep=";", decimal=","),
    "quoted decimal comma": saved(decimal=","),
    "exponent": respelled("{:.8E}".format),
    "thousands commas": respelled("{:,}".format),
    "thousands points": respelled(lambda x: f"{x:,}".translate(SWAP), sep=";"),
    "thousands spaces": respelled(lambda x: f"{x:,}".replace(",", "\u202f"), sep=";"),
    "thousands apostrophes": respelled(lambda x: f"{x:,}".replace(",", "'")),
    "typographic minus": respelled(lambda x: str(x).replace("-", "−")),
    "brackets": respelled(lambda x: f"({-x})" if x < 0 else str(x)),
    "trailing minus": respelled(lambda x: f"{-x}-" if x < 0 else str(x)),
    "currency": respelled("${:,}".format),
    "units": respelled("{} kg".format),
    "boolean case": TEXT.replace("True", "TRUE").replace("False", "false"),
    **{f"missing as {x}": saved(na_rep=x) for x in ["NA", "N/A", "NaN", "NULL", ".", "#N/A"]},
    **{
        f"dates as {form}": saved(date_format=form)
        for form in [
            *["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y", "%d%b%Y"],
            *["%A, %B %d, %Y", "%Y-%m-%dT%H:%M:%SZ", "%m/%d/%Y %I:%M %p", "%d%b%Y:%H:%M:%S"],
        ]
    },
    "xlsx": workbook(data=ROWS),
    "xlsx among notes": workbook(before=[["Notes"], ["See", "below"]], data=ROWS, empty=[]),
    "xlsx offset": workbook(data=[[None, "Births"], [], *([None, *row] for row in ROWS)]),
    "xlsx as text": workbook(data=list(csv.reader(io.StringIO(TEXT)))),
    "parquet": CLEAN.to_parquet(),
}


@pytest.mark.parametrize("kind", SAME)
def test_resavings_give_the_clean_table(read, kind):
    assert_frame_equal(read(SAME[kind]), CLEAN, check_exact=True)


WARNED = {
    "cp1252": TEXT.encode("cp1252"),
    "'Köln/KÖLN'": TEXT.replace("-0.03,Köln", "-0.03,KÖLN"),
    "'n./n'": TEXT.replace(",n,", ",n.,", 1),
    "holds units": f"{HEAD}\ng,(per year),,,,\n{BODY}",
    "passing over line 1": "Baby,,Mother,,,\n" + TEXT,
    "passing over line 2": "Exported,by,the,registry,,\nSource,of,the,data,,\n" + TEXT,
    "repeated, first on line 4": TEXT.replace("\n3100", f"\n{HEAD}\n3100"),
    "notes below": TEXT + "\nSource: registry\n* provisional\n",
    "summary .* 'Total'": TEXT + "23191,1240.345,Total,,,\n",
    "summary .* 'Mean'": TEXT + "3865,248.07,Mean,,,\n",
    "summary .* 'World'": TEXT + "23191,1240.3,World,,,\n",
    "'#DIV/0!' in column 'growth', line 4": TEXT.replace("3100,,", "3100,#DIV/0!,"),
    "'None' in column 'growth'": TEXT.replace("3100,,", "3100,None,"),
    "were read as dates": saved(date_format="%Y%m%d"),
    "Excel dates": saved(CLEAN.assign(born=(CLEAN.born - pd.Timestamp("1899-12-30")).dt.days)),
    "Column 7 .* no name": saved(CLEAN.assign(**{"": ["check", *[None] * 5]})),
}


@pytest.mark.parametrize("message", WARNED)
def test_repairs_are_announced(read, message):
    with pytest.warns(QsqrWarning, match=message):
        assert_frame_equal(read(WARNED[message]), CLEAN)


@pytest.mark.parametrize(
    ("content", "message", "options", "x"),
    [
        ("x;z\n2.495;a\n3.100;b", "'2.495'.*line 2.*decimal=", {"decimal": ","}, [2495, 3100]),
        ("x\tz\n2,495\ta\n3,100\tb", "decimal=", {"decimal": ","}, [2.495, 3.1]),
        ('x,z\n"1,3",0.5\n"2,4",1', "line 2.*decimal=", {"decimal": "."}, ["1,3", "2,4"]),
        ("x,z\n3/4/14,1", "line 2.*dayfirst=", {"dayfirst": True}, [pd.Timestamp("2014-04-03")]),
        ("x,z\nОмск,1".encode("cp1251"), "Line 2.*encoding=", {"encoding": "cp1251"}, ["Омск"]),
        ("x,z\n男,1".encode("gbk"), "Line 2.*encoding=", {"encoding": "gbk"}, ["男"]),
        ("x,z\nEU,1\nNA,NA\nAPAC,3", "line 3.*na_values=", {"na_values": []}, ["EU", "NA", "APAC"]),
        ("x,z\nmass,age\n1,2\n3,5", r"skip=\[2\]", {"skip": [2]}, [1, 3]),
        ("a,b\nx,z\n1,2\n3,5", "header=2", {"header": 2}, [1, 3]),
        ("x,1990,1991\na,1,2\nb,3,5", "header=", {"header": 1}, ["a", "b"]),
        (workbook(a=ROWS, b=[["x", "z"], [1, 2], [3, 5]]), "sheet=", {"sheet": "B"}, [1, 3]),
        (workbook(a=ROWS, b=[["x", "z"], [1, 2], [3, 5]]), "'a', 'b'", {"sheet": 2}, [1, 3]),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_an_ambiguity_names_the_option_that_settles_it(read, content, message, options, x):
    with pytest.raises(QsqrError, match=message):
        read(content)
    assert read(content, **options)["x"].tolist() == x


REFUSED = {
    "is empty": " \n\n",
    "no rows of data": HEAD,
    "starts with data": BODY,
    "called 'x' on line 1": "x,z, x \n1,2,3",
    "4 cells on line 7": TEXT[:-18],
    "1 cells on line 8": TEXT + "31",
    "7 cells on line 5": TEXT.replace('"', ""),
    "3 cells on line 3": "x,z\n1,2\n2,495,\n3,4\n5,7",
    "3 cells on line 2": "x,z\n2,495,1\n3,100,2",
    "quote on line 5": TEXT.replace('east"', "east"),
    "'2014-02-30' in column 'born', line 3": TEXT.replace("02-08", "02-30"),
    "decimal point in '1.5'.*comma in '2,5'": "x;z\n1.5;1\n2,5;2",
    "Excel file cannot be read": SAME["xlsx"][:-200],
    "Parquet file cannot be read": SAME["parquet"][:-200],
    "Stata file cannot be read": b"<stata_dta><header>",
    "gzip file cannot be read": SAME["gzip"][:-20],
    "not a CSV": b"\x89PNG\r\n\x1a\n\x00\x01\x02",
    "HTML": "<!DOCTYPE html><p>Please log in, then retry",
    "'=A2.2' on row 2 has no stored value": workbook(data=[["x", "z"], [1, "=A2*2"], [2, 4]]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_broken_files_are_refused(read, message):
    with pytest.raises(QsqrError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize(
    "options",
    [
        *[{"encoding": "latin-99"}, {"delimiter": ";;"}, {"decimal": "'"}, {"header": 0}],
        *[{"sheet": 1}, {"text": ["absent"]}, {"text": "town", "numeric": "town"}],
        *[{"drop": "absent"}, {"drop": list(CLEAN)}, {"dayfirst": "no"}],
    ],
)
def test_bad_options_are_named(read, options):
    with pytest.raises(QsqrError, match=f"{next(iter(options))}="):
        read(TEXT, **options)


def test_absent_file_or_library(read, tmp_path, monkeypatch):
    with pytest.raises(QsqrError, match="Cannot open"):
        read_table(tmp_path / "absent.csv")
    for kind, package in [("xlsx", "openpyxl"), ("parquet", "pyarrow.parquet")]:
        with monkeypatch.context() as patch, pytest.raises(QsqrError, match="'files' extra"):
            patch.setitem(sys.modules, package, None)
            read(SAME[kind])


def test_headers_stay_verbatim(read):
    names = ["<b>x</b>", "cost $ per $", "=1+1", "a b", "C(x)", "NA", "x", "X", "# of visits"]
    rows = [names, list(range(9)), list(range(1, 10))]
    assert list(read(saved(pd.DataFrame(rows[1:], columns=names)))) == names
    assert list(read(workbook(data=rows))) == names


@pytest.mark.parametrize("label", ["", "Unnamed: 0", "...1", False])
def test_a_written_index_is_not_a_variable(read, label):
    numbered = CLEAN.set_axis(np.arange(1, 7))
    assert_frame_equal(read(saved(numbered, index=True, index_label=label)), numbered)


def test_a_named_row_number_stays_a_column(read):
    assert read(saved(index=True, index_label="row"))["row"].tolist() == list(range(6))


def test_a_stray_word_stands_out_among_plain_numbers(read):
    table = read("x;z\n1,5;1\nabout 3;2\n2.000,25;3\nn/a;5")
    assert table["x"].fillna("?").tolist() == ["1.5", "about 3", "2000.25", "?"]


@pytest.mark.parametrize("codes", [["02139", "10027"], ["9" * 18, "9" * 17 + "8"], ["(1)", "(2)"]])
def test_codes_stay_text(read, codes):
    text = saved(pd.DataFrame({"x": codes, "z": [1, 2]}))
    with pytest.warns(QsqrWarning, match="numeric="):
        assert read(text)["x"].tolist() == codes
    assert read(text, text="X")["x"].tolist() == codes


def test_options_override_the_guesses(read):
    table = read(
        "x,gene,date\n007,AA,41000\n-99.0,Aa,42000\n010,aa,43000",
        numeric=["x", "date"],
        text=["gene"],
        na_values=[-99],
    )
    expected = {"x": [7, np.nan, 10], "gene": ["AA", "Aa", "aa"], "date": [41000, 42000, 43000]}
    assert_frame_equal(table, pd.DataFrame(expected))


def test_dropped_columns_cannot_stop_the_reading(read):
    text = "x;Due Date;region;dose;z\n2.495;3/4/14;EU;1.5;0,5\n3.100;5/6/14;NA;2,5;1\n7;;US;1;1"
    table = read(text, drop=["due_date", "REGION,dose"])
    assert table.to_dict("list") == {"x": [2495, 3100, 7], "z": [0.5, 1, 1]}
    assert read(text, drop="region,dose", dayfirst="any")["Due Date"].dtype.kind == "M"
    assert read("x;z\n2.495;0,5\n3.100;1", drop="z")["x"].tolist() == [2495, 3100]
    assert_frame_equal(read(SAME["parquet"], drop="weight"), CLEAN.drop(columns="weight"))


def test_real_rows_that_resemble_summaries_are_kept(read):
    assert len(read("hip,x,z\nTotal,1,5\nPartial,2,6\nPartial,4,7\nTotal,7,18.5")) == 4
    assert len(read("country,x,z\nChad,1,5\nPeru,2,6\nNew Zealand,,")) == 3
    with pytest.warns(QsqrWarning, match=r"skip=\[5\]"):
        assert len(read("rating,x,z\nGood,1,5\nPoor,2,6\nGood,4,7\nAverage,3,9")) == 4


def test_assumed_scales_are_announced(read):
    with pytest.warns(QsqrWarning, match="fractions"):
        assert read("x,z\n12.5%,1\n50%,2")["x"].tolist() == [0.125, 0.5]
    with pytest.warns(QsqrWarning, match="thousands"):
        assert read('x,z\n"2,495",1\n980,2')["x"].tolist() == [2495, 980]
    with pytest.warns(QsqrWarning, match="may hold Excel dates"):
        assert read(saved(pd.DataFrame({"x": range(41000, 41030)})))["x"][0] == 41000


def test_columns_may_differ_in_decimal_mark(read):
    assert read("x;z\n0.5;1,5\n2.495;2,495").to_numpy().tolist() == [[0.5, 1.5], [2.495, 2.495]]
    assert read("x\n1,5\n2,5")["x"].tolist() == [1.5, 2.5]


def test_xls(read):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet, day = book.add_sheet("data"), xlwt.easyxf(num_format_str="DD/MM/YYYY")
    for i, row in enumerate(ROWS):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *([day] if isinstance(cell, date) else []))
    book.save(file)
    assert_frame_equal(read(file.getvalue(), "table.xls"), CLEAN)


def test_stata(read):
    file = io.BytesIO()
    coded = CLEAN.assign(sex=[1, 2, 1, 1, 2, 2], visits=[3, 99, 4, 5, 6, 7], alive=1)
    labels = {"sex": {1: "male", 2: "female"}, "visits": {99: "refused"}}
    coded.to_stata(file, write_index=False, version=118, value_labels=labels)
    with pytest.warns(QsqrWarning, match=r"'visits' .* 99 \('refused', 1 in all\)"):
        table = read(file.getvalue(), "table.dta")
    assert_frame_equal(table.iloc[:, :5], CLEAN.iloc[:, :5], check_dtype=False)
    assert table["sex"].tolist()[:2] == ["male", "female"]
    assert table["visits"].tolist()[:2] == [3, 99]


def test_parquet_keeps_its_types(read):
    frame = pd.DataFrame(
        {
            "code": ["1", "2"],
            "price": [Decimal("1.50"), None],
            "day": [date(2014, 1, 31), None],
            "written": ["31/01/2014", "01/02/2014"],
            "level": pd.Categorical([3, 1]),
        },
        index=pd.Index(["a", "b"], name="key"),
    )
    table = read(frame.to_parquet())
    assert list(table) == ["key", *frame]
    assert "".join(dtype.kind for dtype in table.dtypes) == "OOfMMO"


@pytest.mark.parametrize("name", ["barro.csv", "natality2014_twins.csv", "eyedata.csv"])
def test_real_files_agree_with_pandas(shared, name):
    expected = pd.read_csv(shared(name), engine="pyarrow")  # pandas 2's own rounds a last digit
    assert_frame_equal(read_table(shared(name)), expected, check_exact=True)
