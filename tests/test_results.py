"""Results as objects: stored, shown, and made without side effects."""

import pickle
import re
import signal
import subprocess
import sys
import threading
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import ndtr

import qsqr
from qsqr import QsqrError, pivot
from qsqr.numerics import solver

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(rng.uniform(1, 5, (300, 4)), columns=list("abcd"))
TABLE["site"] = rng.choice(["east", "west"], 300)
TABLE["y"] = TABLE.eval("a - b + 2 * (site == 'west')") + rng.normal(size=300)
FORMULA = "y ~ np.log(a) + center(b) + bs(c, df=4) + poly(d, 2) + C(site) + a:site"
HOSTILE = [
    "<script>alert(1)</script>",
    "$x_1$ \\(y\\) &amp;",
    "{0} %s",
    "two\nlines\x1b[2J",
    "体重",
]


def fit(**options):
    return qsqr.fit(TABLE, "y", **{"seed": 1} | options)


@pytest.mark.parametrize(
    "options",
    [{}, {"tau": [0.3, 0.6]}, {"method": "split"}, {"method": "polyhedral"}, {"loss": "squared"}],
)
def test_results_pickle(options):
    for result in (fit(**options), qsqr.fit(FORMULA, data=TABLE, seed=1, **options)):
        copy = pickle.loads(pickle.dumps(result))
        assert repr(copy) == repr(result)
        assert_frame_equal(copy.predict(TABLE[:3]), result.predict(TABLE[:3]))


@pytest.mark.parametrize("formula", ["y ~ .", FORMULA])
def test_a_result_holds_no_rows(formula):
    large = pd.concat([TABLE] * 20, ignore_index=True).assign(y=lambda t: t.y + t.index / 6000)
    assert len(pickle.dumps(qsqr.fit(formula, data=large, seed=1))) < 8 * len(large)


def test_a_fresh_interpreter_fits_unpickles_and_loads_without_the_heavy_imports(tmp_path):
    result = qsqr.fit(FORMULA, data=TABLE, seed=1)
    result.save(tmp_path / "fit.qsqr")
    script = """
import pickle, sys
import qsqr
result, table, path = pickle.load(sys.stdin.buffer)
assert qsqr.load(path).predict(table[:3]).round(9).equals(result.predict(table[:3]).round(9))
repr(qsqr.fit(table, "y"))
loaded = [name for name in ("matplotlib", "ipywidgets", "sklearn", "nbdev") if name in sys.modules]
pickle.dump((loaded, result.predict(table[:3])), sys.stdout.buffer)
"""
    given = pickle.dumps((result, TABLE, tmp_path / "fit.qsqr"))
    done = subprocess.run([sys.executable, "-c", script], input=given, capture_output=True)
    assert done.stderr == b""
    loaded, predicted = pickle.loads(done.stdout)
    assert loaded == []
    assert_frame_equal(predicted, result.predict(TABLE[:3]))


def test_editing_what_a_result_returns_does_not_change_it():
    result = fit()
    before = result.summary().copy(deep=True), result.scales.copy()
    summary, scales = result.summary(), result.scales
    summary.iloc[:, :], scales.iloc[:] = 0.0, 0.0
    result.terms.clear()
    assert_frame_equal(result.summary(), before[0])
    assert result.scales.equals(before[1])


def test_the_short_names_agree_with_the_summary():
    result = fit()
    summary = result.summary()
    assert summary.columns.tolist() == ["estimate", "lower", "upper", "p_value", "refit"]
    assert summary.index.tolist() == result.terms == ["Intercept", *result.selected]
    assert result.params.equals(summary.estimate) and result.pvalues.equals(summary.p_value)
    assert result.conf_int().equals(summary[["lower", "upper"]])
    np.testing.assert_allclose(result.scales[1:], result.design(TABLE).std(ddof=0)[1:])


@pytest.mark.parametrize("method", ["selective", "split", "polyhedral"])
def test_the_pivot_takes_any_shape_and_falls_from_one_to_zero(method):
    result = fit(method=method)
    b = np.concatenate([[-np.inf, -1e300], np.linspace(-3, 5, 5000), [1e300, np.inf]])
    values = pivot(result, "a", b)
    assert values[0] == 1 and values[-1] == 0 and (np.diff(values) <= 1e-15).all()
    assert (pivot(result, "a", b.reshape(4, -1)) == values.reshape(4, -1)).all()
    assert isinstance(pivot(result, "a", 1), float)
    assert pivot(result, "a", []).shape == (0,)
    for term, bad in [("a", np.nan), ("a", None), ("a", "one"), ("z", 0)]:
        with pytest.raises(QsqrError):
            pivot(result, term, bad)


def test_the_naive_pivot_of_a_mean_is_the_normal_one():
    result = fit(method="naive", loss="squared")
    refit, se = result.pivots("a").refit[0], result.pivots("a").se[0]
    assert pivot(result, "a", refit - 1.3 * se) == pytest.approx(ndtr(1.3))
    assert "NOT adjusted" in repr(result)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1, 1000, 1e9])
def test_the_report_shows_the_facts_and_enough_digits(unit):
    result = qsqr.fit(TABLE.assign(y=TABLE.y * unit, k=1), "y", tau=0.25, seed=77)
    text = repr(result)
    for fact in ["tau = 0.25", "n = 300", "seed = 77", "lam=", "bandwidth=", "'k' (constant)"]:
        assert fact in text
    shown = [float(cell) for cell in re.search(r"^a +(.*)", text, re.M)[1].split()[:3]]
    row = result.summary().loc["a"]
    np.testing.assert_allclose(shown, row[:3], rtol=0, atol=0.01 * (row.upper - row.lower))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("tau", [0.5, [0.3, 0.6]])
def test_names_stay_text(tau):
    table = TABLE.set_axis([*HOSTILE, "<img src=x>"], axis=1).assign(**{"<b>constant": 1})
    result = qsqr.fit(table, "<img src=x>", keep=HOSTILE, tau=tau, seed=1)
    page, text = Page(result._repr_html_()), repr(result)
    assert page.tags <= Page(fit()._repr_html_()).tags | {"span"}
    assert all(name in page.text for name in table.columns)
    assert "\x1b" not in text and "two\\nlines" in text and "{0} %s" in text


def test_progress_goes_to_standard_error_and_changes_nothing(capsys):
    quiet = fit(progress=None)
    assert capsys.readouterr() == ("", "")
    assert_frame_equal(fit(progress=True).summary(), quiet.summary())
    out, err = capsys.readouterr()
    assert out == "" and "qsqr: fitting" in err


@pytest.mark.parametrize("tau", [0.5, [0.3, 0.6]])
def test_an_interrupt_leaves_nothing_behind(monkeypatch, capsys, tau):
    expected, state = fit(tau=tau).summary(), (np.geterr(), threading.active_count())
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(solver, "newton", lambda *_, **__: signal.raise_signal(signal.SIGINT))
        fit(tau=tau, progress=True)
    signal.signal(signal.SIGINT, handler)
    assert re.search(r"qsqr: fitting.*\r +\r$", capsys.readouterr().err)  # the bar is wiped
    assert (np.geterr(), threading.active_count()) == state
    assert_frame_equal(fit(tau=tau).summary(), expected)


def test_a_fit_says_what_the_interval_of_a_kept_term_is_about():
    X = np.random.default_rng(0).normal(size=(300, 9))
    kept, plain = (qsqr.fit(X[:, 1:], X[:, 0], keep=keep, seed=1) for keep in (["x0"], []))
    assert "effect()" in repr(kept) and "effect()" not in repr(plain)
