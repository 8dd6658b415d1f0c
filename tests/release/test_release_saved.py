"""A result that was saved goes on opening, and on giving the same answers."""

import json
import re
import zipfile

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_results import CALLS, FOLDER, answers

import qsqr
from qsqr.api.storage.records import all_records


@pytest.mark.parametrize("name", CALLS)
def test_a_stored_file_gives_the_answers_that_it_gave(name):
    now = answers(name, qsqr.load(FOLDER / f"{name}.qsqr"))
    for key, stored in json.loads((FOLDER / f"{name}.json").read_text()).items():
        old = pd.DataFrame(stored["data"], columns=stored["columns"])
        assert json.loads(json.dumps(now[key].index.tolist())) == stored["index"]
        assert_allclose(now[key][old.columns], old, rtol=1e-3, atol=1e-6)


def test_the_stored_files_hold_every_record_of_the_format():
    text = "".join(zipfile.Path(p, "result.json").read_text() for p in FOLDER.glob("*.qsqr"))
    assert set(re.findall(r'"record": "(.*?)"', text)) == {record.name for record in all_records()}
