"""Every result can be saved, answers alike when it is loaded, and a bad file is refused."""

import io
import json
import os
import typing
import zipfile

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from test_combinations import OPTIONS, X, Y, outcome

import qsqr
from qsqr import QsqrError
from qsqr.analysis.answers import Level
from qsqr.analysis.laws import Law
from qsqr.api.base import Reported
from qsqr.api.storage.files import as_bytes
from qsqr.api.storage.records import all_records

pytestmark = pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.uniform(1, 5, (400, 3)), columns=["a", "b", "体重"])
TABLE["site"] = rng.choice(["east", "w:est]", "Łódź"], 400)
TABLE["band"] = pd.cut(rng.uniform(size=400), [0, 0.4, 1])
TABLE["day"] = pd.Categorical(pd.to_datetime(rng.choice(["2020-01-01", "2021-06-01"], 400)))
TABLE["season"] = pd.Categorical(pd.PeriodIndex(rng.choice(["2020Q1", "2020Q2"], 400), freq="Q"))
TABLE["ill"] = rng.uniform(size=400) < 0.5
TABLE["y"] = TABLE["a"] - TABLE["b"] + rng.normal(size=400)


@pytest.fixture
def again(tmp_path):
    def through_a_file(result, **options):
        qsqr.save(result, tmp_path / "fit.qsqr")
        return qsqr.load(tmp_path / "fit.qsqr", **options)

    return through_a_file


@pytest.fixture(scope="module")
def fitted():
    return qsqr.fit("y ~ np.log(a) + center(b) * site", data=TABLE, keep=["a", "b"], seed=1)


def same(result, loaded, *questions):
    assert type(loaded) is type(result) and repr(loaded) == repr(result)
    for question in questions:
        assert_frame_equal(question(loaded), question(result), rtol=1e-9)


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: "+".join(options))
def test_the_result_of_every_option_comes_back(options, again):
    if (result := outcome("fit", options)) is not None:
        loaded, terms = again(result), result.to_list()[0].terms
        gap = {terms[0]: 1, terms[-1]: -2}
        same(result, loaded, lambda res: res.summary(0.2), lambda res: res.contrast(gap))
        assert loaded.warnings == result.warnings and loaded.selected == result.selected


def descendants(cls):
    return [found for child in cls.__subclasses__() for found in (child, *descendants(child))]


def test_every_kind_of_result_level_and_law_has_a_record():
    results = [cls for cls in descendants(Reported) if not cls.__subclasses__()]
    needed = {*results, *descendants(Level), *typing.get_args(Law)}
    assert needed <= {record.cls for record in all_records()}


def test_every_method_of_a_fit_works_on_what_is_loaded(again):
    result = qsqr.fit(X, Y, tau=[0.3, 0.7], shared=True, cluster=np.arange(240) // 4, seed=1)
    loaded = again(result)
    same(
        result,
        loaded,
        lambda res: res.anova(adjust="holm"),
        lambda res: res.test(["x0", "x1"]),
        lambda res: res.test_equal(),
        lambda res: res.difference(0.7, 0.3),
        lambda res: res.predict(X[:2]),
        lambda res: pd.concat([res.df, res.marks, res.missing_information], axis=1),
        lambda res: res[0.3].scales.to_frame(),
    )
    assert qsqr.pivot(loaded[0.3], "x0", 1) == pytest.approx(qsqr.pivot(result[0.3], "x0", 1))
    assert loaded[0.3].tuning == result[0.3].tuning


@pytest.mark.parametrize("design", [{}, {"imputation": 1 + np.arange(240) // 120}])
def test_every_method_of_an_effect_works_on_what_is_loaded(again, design):
    result = qsqr.effect(X, Y, of=["x0", "x1"], tau=[0.3, 0.7], **design)
    same(
        result,
        again(result),
        lambda eff: eff.summary(joint=True),
        lambda eff: pd.concat([eff.test(), eff.test_equal("x0")]),
        lambda eff: eff.cov_params(),
        lambda eff: eff.controls,
    )
    same(result[0.3], again(result[0.3]), lambda eff: eff.summary())


def test_a_selection_saves_itself(tmp_path):
    X = np.random.default_rng(0).normal(size=(100, 3))
    (chosen := qsqr.select(X[:, 1:], X.sum(axis=1), seed=1)).save(tmp_path / "chosen.qsqr")
    assert qsqr.load(tmp_path / "chosen.qsqr").coef.equals(chosen.coef)


def test_a_selection_and_an_empty_model_come_back(again):
    chosen = qsqr.select(X, Y, seed=2**70)
    same(chosen, again(chosen), lambda res: res.coef.to_frame())
    empty = qsqr.fit(X, Y, lam=9, intercept=False, seed=1)
    same(empty, again(empty), lambda res: res.summary())


@pytest.mark.parametrize(
    "right",
    [
        "a + site + band + day + season + ill",
        "bs(a, df=4) + poly(体重, 2) + standardize(b):C(band) + C(day):ill",
        "C(site, contr.treatment('Łódź')) * I(a > 2) + C(season, Helmert) + C(ill)",
        "site.map({'east': 1, 'w:est]': 2, 'Łódź': 4}) + np.where(a > 3, 'hi', 'lo')",
    ],
)
def test_a_formula_predicts_alike(again, right):
    result = qsqr.fit(f"y ~ {right}", data=TABLE, lam=0, method="naive")
    same(result, again(result), lambda res: res.predict(TABLE[:7]))


@pytest.mark.parametrize("right", ["a + b", "bs(a, df=4) + scale(b, center=a)"])
def test_the_file_holds_no_rows_and_no_module_path(right):
    large = pd.DataFrame(rng.normal(size=(5000, 3)), columns=[*"yab"])
    result = qsqr.fit(f"y ~ {right}", data=large, keep="a", seed=1)
    with zipfile.ZipFile(io.BytesIO(content := as_bytes(result))) as archive:
        assert sum(member.file_size for member in archive.infolist()) < 8 * len(large) / 2
        assert b"qsqr." not in archive.read("result.json")
    assert content == as_bytes(result)


def test_code_beyond_the_usual_transforms_runs_only_if_trusted(again, capsys):
    formula = "y ~ a + I(b + np.array([print('ran'), 1])[1])"
    result = qsqr.fit(formula, data=TABLE, lam=0, method="naive", tau=[0.4, 0.6])
    capsys.readouterr()
    loaded = again(result)
    assert repr(qsqr.table(loaded)) == repr(qsqr.table(result))
    with pytest.raises(QsqrError, match="trust=True"):
        loaded.predict(TABLE[:2])
    assert capsys.readouterr().out == ""
    same(result, again(result, trust=True), lambda res: res.predict(TABLE[:2]))


def edited(result, path, change):
    with zipfile.ZipFile(io.BytesIO(as_bytes(result))) as old, zipfile.ZipFile(path, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        change(tree := json.loads(members["result.json"]), members)
        for name, content in (members | {"result.json": json.dumps(tree)}).items():
            new.writestr(name, content)
    return path


def of_objects(tree, members):
    np.save(file := io.BytesIO(), np.array([None]), allow_pickle=True)
    members[f"arrays/{tree['result']['level']['scales']}.npy"] = file.getvalue()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda t, _: t.update(version=2, written_by="9.0"), "by qsqr 9.0.*version 2.*Upgrade"),
        (lambda t, _: t["result"].update(record="forest"), "record 'forest'.*Upgrade"),
        (lambda t, _: t["result"]["settings"].update(new=1), "field 'new'.*Upgrade"),
        (lambda t, _: t["result"].pop("seed"), "damaged .it lacks 'seed'"),
        (lambda t, _: t["result"]["origin"].update(n="many"), "damaged"),
        (lambda t, _: t["result"]["origin"].update(names=[]), "damaged"),
        (lambda t, _: t.clear(), "damaged"),
        (of_objects, "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(fitted, tmp_path, change, complaint):
    with pytest.raises(QsqrError, match=complaint):
        qsqr.load(edited(fitted, tmp_path / "fit.qsqr", change))


def test_a_cut_or_a_flipped_byte_never_changes_an_answer(fitted, tmp_path):
    content, path, refused = as_bytes(fitted), tmp_path / "fit.qsqr", 0
    for at in range(0, len(content), len(content) // 40):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 4]) + content[at + 1 :]):
            path.write_bytes(damaged)
            try:
                assert repr(qsqr.load(path)) == repr(fitted)
            except QsqrError as error:
                refused += "damaged" in str(error) or "not a saved result" in str(error)
    assert refused > 60


def test_other_files_and_bad_arguments_are_named(fitted, tmp_path):
    TABLE.to_pickle(tmp_path / "table.pkl")
    np.savez(tmp_path / "arrays.npz", X)
    for path, complaint in [
        (tmp_path / "table.pkl", "not a saved result"),
        (tmp_path / "arrays.npz", "not a saved result"),
        (tmp_path / "absent", "No such file"),
        (tmp_path, "Cannot read"),
        (fitted, "name of a file"),
    ]:
        with pytest.raises(QsqrError, match=complaint):
            qsqr.load(path)
    with pytest.raises(QsqrError, match="not DataFrame"):
        qsqr.save(TABLE, tmp_path / "fit.qsqr")


def test_a_failed_save_leaves_the_earlier_file(fitted, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "fit.qsqr").write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(QsqrError, match="No space left"):
        fitted.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]
