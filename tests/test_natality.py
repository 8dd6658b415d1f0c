import sys
import zipfile
import zlib

import inflate64
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pyarrow import parquet

from qsqr import QsqrError, QsqrWarning, natality_to_parquet, read_natality
from qsqr.cli.command import main
from qsqr.files import natality

# A made-up twin, by starting position in the record.
TWIN = {9: "202207", 19: "13054", 50: "1", 75: "31", 84: "2", 104: "1", 117: "7 X1", 124: "6"}
TWIN |= {147: "35", 162: "83", 171: "010002", 179: "2  4", 198: "003", 206: "888", 224: "03"}
TWIN |= {238: "12", 251: "N 10050000", 280: "66 25.5", 292: "158", 299: "200  42"}
TWIN |= {313: "NYNNNN", 325: "NXX", 332: "00", 353: "1", 360: "NN", 383: "NNYNNY", 401: "24"}
TWIN |= {408: "2", 427: "1", 433: "1N 2", 444: "08  88", 454: "2", 475: "M", 490: "35"}
TWIN |= {499: "35   2495", 517: "NNYNNN", 561: "1", 567: "NYY"}


def record(changes=(), length=1330):
    line = bytearray(b" " * length)
    for start, code in [*TWIN.items(), *dict(changes).items()]:
        line[start - 1 : start - 1 + len(code)] = code.encode()
    return bytes(line)


def births(n=40, length=1330, end=b"\r\n"):
    return b"".join(record({504: str(2000 + i)}, length) + end for i in range(n))


def zipped(path, data, method):
    with zipfile.ZipFile(path, "w") as archive:
        if method == 9:
            deflater = inflate64.Deflater()
            archive.writestr("Nat.txt", deflater.deflate(data) + deflater.flush())
            (member,) = archive.infolist()
            member.compress_type, member.file_size, member.CRC = 9, len(data), zlib.crc32(data)
        else:
            archive.writestr("Nat.txt", data, method)
    return path.read_bytes()


@pytest.fixture
def read(tmp_path):
    def write_and_read(data, **options):
        (tmp_path / "births").write_bytes(data)
        return read_natality(tmp_path / "births", **options)

    return write_and_read


def test_a_twin_has_the_papers_columns(read):
    (row,) = read(record()).to_dict("records")
    assert len(row) == 84
    quantities = dict(dbwt=2495, dob_tt=13 * 60 + 5, dob_wk=4, mager=31, mbstate_rec=2, fagecomb=35)
    quantities |= dict(priorterm=2, tbo_rec=4, precare=3, previs=12, cig_0=10, cig_1=5, wtgain=42)
    quantities |= dict(m_ht_in=66, pwgt_r=158, apgar5=8, apgar10=8, combgest=35)
    ones = (
        "bfacil3 mar_p dmar priorlive rf_gdiab no_infec ld_ster ld_anes no_mmorb attend sex "
        "ab_nicu ilive bfed meduc_6 feduc_3 mracehisp_7 fracehisp_8 me_pres_2 dmeth_rec_2 "
        "pay_rec_2 season_summer"
    )
    assert {k: v for k, v in row.items() if v} == quantities | dict.fromkeys(ones.split(), 1)


def test_only_complete_twins_are_kept(read):
    changes = [{448: "05"}, {454: "1"}, {454: "3"}, {448: "99"}, {119: "  "}, {162: "9"}]
    changes += [{251: "U", 283: "99.9", 119: "N2"}]
    with pytest.warns(QsqrWarning, match="3 of 5 twins"):
        table = read(b"\n".join(map(record, changes)))
    assert table[["apgar10", "mar_p"]].T.to_dict("list") == {1: [5, 1], 7: [8, 0]}


@pytest.mark.parametrize("length", [1330, 1345])
@pytest.mark.parametrize("end", [b"\n", b"\r\n"])
@pytest.mark.parametrize("method", [None, zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, 9])
def test_every_packaging_across_block_boundaries(read, tmp_path, monkeypatch, length, end, method):
    monkeypatch.setattr(natality, "_BLOCK", 13 * (length + len(end)) - 1)
    monkeypatch.setattr(natality, "_ROOM", 16)
    data = births(40, length, end)
    table = read(data if method is None else zipped(tmp_path / "a.zip", data, method), twins=False)
    assert table["dbwt"].to_dict() == {i + 1: 2000 + i for i in range(40)}


REFUSED = {
    "is empty": b"\r\n",
    "Line 40 has 1,032 characters": births()[:-300],
    "Line 2 has 1,329 characters": record() + b"\n" + record()[1:] + b"\n" + record(),
    "line 1 has 9 characters": b"dbwt,sex,\n2495,M,\n",
    "line 1 has 775 characters": births(length=775),
    "line 1 has no such year": b"x" * 1330,
    "'sex' has an unexpected code in 1 of 41 .*'7' on line 41": births() + record({475: "7"}),
    "'dplural' has an unexpected code": record({454: "7"}),
    "no twins": record({454: "1"}),
    "Every twin .* bfed": record({569: " "}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_wrong_files_are_refused(read, message):
    with pytest.raises(QsqrError, match=message):
        read(REFUSED[message])


@pytest.mark.parametrize("method", [zipfile.ZIP_DEFLATED, 9])
def test_damaged_archives_are_refused(read, tmp_path, method):
    data = zipped(tmp_path / "a.zip", births(), method)
    for damaged in [data[:-40], data[:150] + bytes(20) + data[170:]]:
        with pytest.raises(QsqrError, match="damaged or cut short"):
            read(damaged)


def test_absent_file_member_or_library(read, tmp_path, monkeypatch):
    with pytest.raises(QsqrError, match="Cannot read"):
        read_natality(tmp_path / "absent.zip")
    with pytest.raises(QsqrError, match="one file of births"):
        read(zipped(tmp_path / "a.zip", b"notes", zipfile.ZIP_STORED))
    monkeypatch.setitem(sys.modules, "inflate64", None)
    with pytest.raises(QsqrError, match="'files' extra"):
        read(zipped(tmp_path / "a.zip", births(), 9))


def test_a_rare_unlisted_code_is_missing(read):
    with pytest.warns(QsqrWarning, match="'apgar5'.*'4X' on line 201"):
        table = read(births(200) + record({444: "4X"}), twins=False)
    assert table["apgar5"].isna().tolist() == [False] * 200 + [True]


@pytest.fixture
def layout(shared):
    return pd.read_csv(shared("natality_layout.csv"), dtype={"unknown_codes": str}).fillna("")


def test_every_unknown_code_is_missing(read, layout):
    cases = [(f, code) for f in layout.itertuples() for code in f.unknown_codes.split(";") if code]
    table = read(b"\n".join(record({f.start: code}) for f, code in cases), twins=False)
    assert list(table) == layout["field"].str.lower().tolist()
    always = {"fracehisp", "ilop_r", "apgar10"}
    for (f, _), (_, missing) in zip(cases, table.isna().iterrows(), strict=True):
        assert set(table.columns[missing]) == always | {f.field.lower()}


def check_against_raw_codes(table, raw, layout):
    for f in layout.itertuples():
        codes, decoded = raw[f.field].str.strip(), table[f.field.lower()].reset_index(drop=True)
        absent = f.unknown_codes.split(";") + ([] if f.field.startswith("IMP") else [""])
        absent += {"APGAR10": ["88"], "ILLB_R": ["888"], "ILOP_R": ["888"]}.get(f.field, [])
        known = ~codes.isin(absent) | f.field.startswith("IMP")
        assert decoded.notna().tolist() == known.tolist(), f.field
        codes, decoded = codes[known], decoded[known]
        if decoded.dtype == "category":
            pairs = set(zip(codes, decoded, strict=True))
            assert len(pairs) == codes.nunique() == decoded.nunique(), f.field
            continue
        expected = codes.astype(float)
        if f.field == "DOB_TT":
            expected = 60 * codes.str[:2].astype(int) + codes.str[2:].astype(int)
        elif f.field == "ILLB_R":
            expected = expected.where(expected > 3, 0)
        np.testing.assert_array_equal(decoded, expected, f.field)


def test_untouched_records_of_2018(shared, layout):
    path = shared("natality2018_raw_10lines.txt")
    lines = pd.Series(path.read_text().splitlines())
    raw = {f.field: lines.str[f.start - 1 : f.end] for f in layout.itertuples()}
    check_against_raw_codes(read_natality(path, twins=False), raw, layout)


def test_real_births_of_2021(read, shared, layout):
    raw = pd.read_csv(shared("natality2021_1000_records.csv"), dtype=str, keep_default_na=False)
    fields = list(layout.itertuples())
    data = b"\r\n".join(
        record({f.start: row[f.field].rjust(f.end - f.start + 1) for f in fields})
        for row in raw.to_dict("records")
    )
    check_against_raw_codes(read(data, twins=False), raw, layout)

    with pytest.warns(QsqrWarning, match=f"of {(raw['DPLURAL'] == '2').sum()} twins"):
        twins = read(data)
    source = raw.rename(columns=str.lower).set_axis(raw.index + 1).loc[twins.index]
    assert (source["dplural"] == "2").all() and len(twins) > 15
    plain = [name for name in twins if name in source and name not in ("dob_tt", "apgar10")]
    expected = source[plain].replace({"Y": "1", "N": "0", "X": "1", "M": "1", "F": "0"})
    assert_frame_equal(twins[plain], expected.astype("int64"), check_names=False)


def test_years_become_a_parquet_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(natality, "_BLOCK", 5000)
    monkeypatch.setattr(natality, "_GROUP_ROWS", 16)
    years, out = [tmp_path / "nat2021.zip", tmp_path / "nat2022.txt"], tmp_path / "births"
    zipped(years[0], births(50), zipfile.ZIP_DEFLATED)
    years[1].write_bytes(births(3))
    assert main(["natality", *map(str, years), "--out", str(out)]) == 0
    expected = pd.concat([read_natality(year, twins=False) for year in years], ignore_index=True)
    assert_frame_equal(pd.read_parquet(out), expected)
    assert parquet.ParquetFile(out / "nat2021.parquet").num_row_groups > 2

    years[1].write_bytes(births(50)[:-500])
    with pytest.raises(QsqrError, match=r"In 'nat2022\.txt'.*cut short"):
        natality_to_parquet(years[1], out)
    assert_frame_equal(pd.read_parquet(out), expected)
    assert len(list(out.iterdir())) == 2
    with pytest.raises(QsqrError, match="Two files would be written"):
        natality_to_parquet([years[0], years[0]], out)
