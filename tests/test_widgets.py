"""The widgets, driven from Python. test_browser.py drives them with a mouse and keyboard."""

from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qsqr
from qsqr import QsqrError
from qsqr.method.extensions.baselines import TruncatedPivots
from qsqr.method.pivots import Pivots
from qsqr.studies.models import Linear
from qsqr.views.controls import NumberBox
from qsqr.views.density import law_panel

NAMES = ["cost $ per $", "<b>x</b>", "_a", "\"a\" & 'b'"]
METHODS = ["selective", "naive", "split", "polyhedral"]


def named(widget):
    nodes = ElementTree.fromstring(widget.svg).iterfind("*[@data-name]")
    return {node.get("data-name"): node for node in nodes}


def shown(widget, name):
    return float(named(widget)[name].text.replace("−", "-").replace(",", "").replace("∞", "inf"))


def corners(node):
    """Pixels from the left, and above the density's axis."""
    x, y = np.array([point.split(",") for point in node.get("points").split()], float).T
    return x, 224 - y


def shaded(parts):
    tail, whole = (np.trapezoid(*corners(parts[name])[::-1]) for name in ("tail", "product"))
    return tail / whole


def panel(pivot, b, view):
    nodes = ElementTree.fromstring(f"<g>{law_panel(pivot, b, view)}</g>")
    return {node.get("data-name"): node for node in nodes}


def boxes(widget):
    if isinstance(widget, NumberBox):
        return [widget]
    return [box for child in getattr(widget, "children", ()) for box in boxes(child)]


@pytest.fixture(scope="module")
def regions():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(480, 3)), columns=["x", "z", "noise"])
    table["region"], table["shift"] = rng.choice([*"abc"], 480), rng.choice([*"uvw"], 480)
    y = 0.2 * table.x + table.z + (table.region == "b") + table.pop("noise")
    return table.assign(y=y, site=np.arange(480) % 8)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(400, 4))
    y = Z @ [0.3, -0.4, 0.5, 1] + rng.normal(size=400)
    return pd.DataFrame(Z * [1e-9, 1, 1e9, 1], columns=NAMES), y


@pytest.mark.parametrize(
    "options", [*({"method": m} for m in METHODS), {"condition": "active"}], ids=str
)
def test_the_numbers_and_the_shading_are_the_results_own(data, options):
    res = qsqr.fit(*data, seed=0, **options)
    widget = qsqr.explore(res)
    assert set(NAMES[1:]) <= set(res.terms)
    for term in res.terms:
        row = res.summary(alpha=0.2).loc[term]
        length = row.upper - row.lower
        b = row.lower + 0.2 * length
        widget.term.value, widget.level.value, widget.b.value = term, 0.8, b
        for name in ("lower", "estimate", "upper"):
            assert shown(widget, name) == pytest.approx(row[name], abs=0.005 * length)
        pivot, parts = qsqr.pivot(res, term, b), named(widget)
        assert shown(widget, "pivot") == pytest.approx(pivot, abs=6e-5)
        assert shown(widget, "p") == pytest.approx(res.summary(null=b).p_value[term], rel=6e-3)
        assert parts["inside"].text == "yes" and parts["title"].text.startswith(term)
        assert shaded(parts) == pytest.approx(pivot, abs=0.01)
        assert ("confined" in parts) == (res.method in ("selective", "polyhedral"))
        widget.b.value = row.upper + 0.01 * length
        assert named(widget)["inside"].text == "no"


@pytest.mark.parametrize("options", [{}, {"holdout": 0.1}, {"variant": "paper"}], ids=str)
def test_terms_that_owe_their_place_to_chance(options):
    rng = np.random.default_rng(4)
    res = qsqr.fit(rng.normal(size=(400, 40)), rng.normal(size=400), lam=0.04, seed=0, **options)
    widget, gaps = qsqr.explore(res), []
    for term in res.selected[:5]:
        widget.term.value = term
        pivot, parts = qsqr.pivot(res, term, 0), named(widget)
        assert widget.b.value == 0 and shown(widget, "pivot") == pytest.approx(pivot, abs=6e-5)
        assert shaded(parts) == pytest.approx(pivot, abs=0.01)
        gaps.append(abs(shown(widget, "naive-pivot") - pivot))
    assert max(gaps) > 0.1


@pytest.mark.filterwarnings("ignore::qsqr.QsqrWarning")
@pytest.mark.parametrize("method", ["selective", "naive", "effect"])
def test_the_shading_has_students_tails_with_few_clusters(regions, method):
    call = {"X": "y ~ x + z + region", "data": regions, "cluster": "site"}
    res = (
        qsqr.effect(**call, of="z")
        if method == "effect"
        else qsqr.fit(**call, method=method, seed=0)
    )
    widget = qsqr.explore(res, "z")
    assert res.df["z"] < 10 and "Student&#x27;s tails" in widget.svg
    # At these limits the tails of a normal law would be too small by 0.014 or more.
    for b, pivot in zip(res.conf_int(0.1).loc["z"], [0.95, 0.05], strict=True):
        widget.b.value = b
        assert shown(widget, "pivot") == pivot
        assert shaded(named(widget)) == pytest.approx(pivot, abs=0.005)


@pytest.mark.parametrize("df", [np.inf, 6.0])
@pytest.mark.parametrize(("b", "refit"), [(0, 2.2), (-0.4, -2.02), (3, 2.01), (1, 3), (-1, -2.001)])
def test_a_weight_that_is_zero_in_a_gap(b, refit, df):
    @dataclass(frozen=True)
    class Gapped(Pivots):
        def log_weight(self, estimate):
            return np.where(np.abs(estimate) > 2, 0.0, -np.inf)

    pivot = Gapped(*np.c_[[refit, 1.0]], df=np.array([df]))
    bell = stats.norm(b)
    gap = bell.cdf(2) - bell.cdf(-2)
    share = (bell.cdf(refit) - gap * (refit > 0)) / (1 - gap)
    for view in [(refit - 3.5, refit + 3.5), (-8, 8)]:  # the first ends within the gap
        parts = panel(pivot, b, view)
        assert shaded(parts) == pytest.approx(stats.t.cdf(stats.norm.ppf(share), df), abs=0.01)
    inside = 648 + 24 * np.linspace(-1.9, 1.9)
    assert not any(np.interp(inside, *corners(parts[k])).any() for k in ("weight", "product"))
    assert np.interp([648 - 24 * 2.1, 648 + 24 * 2.1], *corners(parts["weight"])).min() > 140


def test_a_law_that_is_two_pixels_wide():
    pivot = TruncatedPivots(*np.c_[[0.0, 1, -0.02, np.inf]])
    share = stats.truncnorm.cdf(20, 19.98, np.inf)
    assert shaded(panel(pivot, -20, (-22, 4))) == pytest.approx(share, abs=0.02)


@pytest.mark.parametrize("tau", [0.5, [0.5], [0.3, 0.7]], ids=str)
def test_an_effect(regions, tau):
    eff = qsqr.effect("y ~ x + z + region", data=regions, of="region", tau=tau)
    widget = qsqr.explore(eff, "region", alpha=0.1)
    assert widget.term.value == "region[T.b]"
    for level, one in eff.items():
        for term, row in one.summary(0.1).iterrows():
            widget.tau.value, widget.term.value = level, term
            for name in ("lower", "estimate", "upper"):
                assert shown(widget, name) == pytest.approx(row[name], abs=1e-3)
            assert shown(widget, "p") == pytest.approx(row.p_value, rel=6e-3)
            assert qsqr.pivot(eff if len(eff) == 1 else one, term, row.upper) == pytest.approx(0.05)
    if len(eff) > 1:
        with pytest.raises(QsqrError, match=r"res\[tau\], with one of 0.3.* 0.7"):
            qsqr.pivot(eff, "region[T.b]", 0)
    for call in (qsqr.explore, lambda *given: qsqr.pivot(*given, 0)):
        with pytest.raises(QsqrError, match=r"'x' is a control.*of="):
            call(eff.to_list()[0], "x")


def test_a_name_that_stands_for_several_columns(regions):
    model = "y ~ poly(z, 2) + region*x + shift"
    res = qsqr.fit(model, data=regions, keep=["region*x", "poly(z, 2)"], lam=1, seed=0)
    for name in ("region", "region:x", "poly(z, 2)", "z"):
        column = qsqr.explore(res, name).term.value
        assert column in res.terms and all(part in column for part in name.split(":"))
        with pytest.raises(QsqrError, match="one column") as error:
            qsqr.pivot(res, name, 0)
        assert column in str(error.value)
    for call in (qsqr.explore, lambda *given: qsqr.pivot(*given, 0)):
        with pytest.raises(QsqrError, match=r"shift.* was not selected"):
            call(res, "shift")


def test_what_the_picture_prints_can_be_typed_back(data):
    widget = qsqr.explore(qsqr.fit(*data, seed=0))
    level, b = boxes(widget)
    for term in NAMES[1:3]:  # as in −0.357 and 4.3e−10
        widget.term.value = term
        b.text.value = named(widget)["lower"].text
        assert widget.b.value == shown(widget, "lower") != 0
    for typed, value in [("80", 0.8), ("90%", 0.9), ("0.7", 0.7), ("99.5", 0.995)]:
        level.text.value = typed
        assert widget.level.value == value and not level.complaint.value
    before = widget.svg
    for box, typed in [(level, "99.9"), (level, "5%"), (level, "high"), (b, "0,357"), (b, "")]:
        box.text.value = typed
        assert widget.svg == before and box.complaint.value and box.text.value != typed


def test_the_explorer_shows_the_warnings(regions):
    table = regions.assign(**{"<b>rare": np.arange(480) < 3})
    with pytest.warns(qsqr.QsqrWarning):
        res = qsqr.fit(table[["z", "<b>rare"]], table.y, keep="<b>rare", tau=[0.1, 0.5], seed=0)
    widget = qsqr.explore(res)
    for tau in res.taus:
        widget.tau.value = tau
        lines = [node.text for name, node in named(widget).items() if name.startswith("warning")]
        said = "".join(f"Warning:{warning}" for warning in res[tau].warnings)
        assert "<b>rare" in said and "".join(lines).replace(" ", "") == said.replace(" ", "")
    assert "Warning" not in qsqr.explore(qsqr.fit("y ~ z", data=regions, seed=0)).svg


def test_the_comparison_is_the_ordinary_normal_pivot(data):
    res = qsqr.fit(*data, seed=0, loss="squared")
    widget, pivot = qsqr.explore(res, NAMES[1], alpha=0.1), res.pivots([NAMES[1]])
    lower, upper = stats.norm.interval(0.9, pivot.refit.item(), pivot.se.item())
    assert shown(widget, "naive-lower") == pytest.approx(lower, abs=1e-3)
    assert shown(widget, "naive-upper") == pytest.approx(upper, abs=1e-3)


def test_the_slider_spans_the_interval_in_any_units(data):
    res = qsqr.fit(*data, seed=0)
    widget = qsqr.explore(res)
    slider = widget.children[0].children[-1].children[0]
    for term, row in res.summary(alpha=0.005).iterrows():
        widget.term.value = term
        slider.value = 0
        assert widget.b.value < row.lower
        slider.value = slider.max
        assert widget.b.value > row.upper and slider.max > 150
        widget.b.value = row.estimate
        assert 0 < slider.value < slider.max and widget.b.value == row.estimate


@pytest.mark.parametrize("method", METHODS)
def test_any_typed_value_is_drawn_or_declined(data, method):
    widget = qsqr.explore(qsqr.fit(*data, seed=0, method=method), NAMES[1])
    for b in (-1e6, 1e6):
        widget.b.value = b
        assert shown(widget, "pivot") == (b < 0) and "nan" not in widget.svg
    for b in (1e300, np.inf, np.nan):
        widget.b.value = b
        assert "too far" in widget.svg


def test_an_infinite_polyhedral_interval():
    rng = np.random.default_rng(1)
    for _ in range(200):
        res = qsqr.fit(rng.normal(size=(200, 30)), rng.normal(size=200), method="polyhedral")
        if len(endless := res.summary().query("upper == inf")):
            break
    widget = qsqr.explore(res, endless.index[0])
    assert shown(widget, "upper") == np.inf and "nan" not in widget.svg
    assert shown(widget, "p") == pytest.approx(endless.p_value.iloc[0], rel=6e-3)


def test_nothing_selected(data):
    widget = qsqr.explore(qsqr.fit(*data, lam=5, seed=0))
    assert widget.term.value == "Intercept" and "nothing was selected" in widget.svg
    widget = qsqr.explore(qsqr.fit(*data, lam=5, seed=0, intercept=False))
    assert widget.term.disabled and "No terms were selected" in widget.svg


def test_a_fit_that_keeps_every_term_had_nothing_to_select(data):
    widget = qsqr.explore(qsqr.fit(*data, keep=NAMES, seed=0))
    assert named(widget)["title"].text.endswith("τ = 0.5") and "selected" not in widget.svg
    widget = qsqr.explore(qsqr.fit(*data, keep=NAMES[1:], lam=5, seed=0))
    assert "nothing was selected" in widget.svg


@pytest.mark.parametrize("tau", [0.5, [0.3, 0.7]], ids=str)
def test_fixed_effects(firms, tau):
    res = qsqr.fit("y ~ x + z | firm", data=firms, tau=tau, seed=0)
    widget = qsqr.explore(res)
    for one in [res] if tau == 0.5 else [res[level] for level in tau]:
        widget.tau.value = one.tau
        assert [term for _, term in widget.term.options] == ["x", "z"]
        for term, row in one.summary().iterrows():
            widget.term.value = term
            for name in ("lower", "estimate", "upper"):
                assert shown(widget, name) == pytest.approx(row[name], abs=0.002)
    widget = qsqr.explore(qsqr.fit("y ~ x + z | firm", data=firms, tau=tau, lam=5, seed=0))
    assert widget.term.disabled and "No terms were selected" in widget.svg


def test_several_quantiles_keep_the_term_where_they_can():
    rng = np.random.default_rng(3)
    X = rng.uniform(0.1, 2, size=(3000, 2))
    y = X[:, 1] + X[:, 0] * rng.normal(size=3000)  # x0 moves the tails but not the median
    res = qsqr.fit(X, y, tau=[0.5, 0.1, 0.9], lam=0.04, seed=0)
    widget = qsqr.explore(res, "x0")
    for tau, term in [(0.9, "x0"), (0.5, "x1"), (0.1, "x1")]:
        widget.tau.value = tau
        assert widget.term.value == term
        assert shown(widget, "estimate") == pytest.approx(res[tau].params[term], abs=1e-3)


def test_the_playground_agrees_with_plain_fits():
    widget = qsqr.playground(samples=4, seed=5)
    widget.signal.value, widget.lam.value, widget.holdout.value = 0.3, 0.05, 0.5
    widget.more.click()
    population = Linear(200, 20, 0.3, signals=3, correlation=0.3)
    for method, ours in widget.summary().iterrows():
        tables, options = [], {} if method == "naive" else {"holdout": 0.5}
        for k in range(8):
            rng = np.random.default_rng([5, k])
            X, y, *_ = population.sample(rng)
            res = qsqr.fit(X, y, method=method, lam=0.05, seed=int(rng.integers(2**32)), **options)
            tables.append(res.summary(0.1).assign(truth=population.target(res.terms)))
        rows = pd.concat(tables).drop("Intercept")
        assert ours.intervals == len(rows) == shown(widget, f"{method}-intervals")
        assert ours.true_selected == rows.index.isin(population.active).sum() / 8
        assert ours.coverage == pytest.approx(rows.truth.between(rows.lower, rows.upper).mean())
        assert ours.median_length == pytest.approx((rows.upper - rows.lower).median())


def test_the_playground_with_nothing_selected_and_with_refused_fits(monkeypatch):
    widget = qsqr.playground(signal=0, lam=0.2, holdout=0.1, samples=3)
    assert named(widget)["selective-coverage"].text == "–" and "nan" not in widget.svg
    assert "No column was selected" in named(widget)["empty"].text and "<polyline" not in widget.svg

    def refuse(*_, **__):
        raise QsqrError("no")

    monkeypatch.setattr("qsqr.views.playground.fit", refuse)
    widget = qsqr.playground(samples=3, seed=987)
    assert widget.summary().refused.tolist() == [3, 3, 3] and "Every fit was refused" in widget.svg


@pytest.mark.parametrize(("fits", "done"), [(0, 0), (4, 1)])
def test_an_interrupted_playground(monkeypatch, fits, done):
    widget, left = qsqr.playground(samples=2, seed=50 + fits), [*range(fits)]

    def interrupted(*given, **options):
        if not left:
            raise KeyboardInterrupt
        left.pop()
        return qsqr.fit(*given, **options)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("qsqr.views.playground.fit", interrupted)
        widget.signal.value = 0.6
    assert "Signal 0.6" in widget.svg and f"stopped after {done} of 2" in widget.svg
    assert widget.summary().true_selected.tolist() == [3 * done] * 3
    widget.more.click()
    assert widget.svg == qsqr.playground(0.6, samples=done + 2, seed=50 + fits).svg


def test_the_playgrounds_boxes():
    widget = qsqr.playground(samples=1)
    signal, _, holdout = boxes(widget)
    holdout.text.value, signal.text.value = "50", "3"
    assert (widget.holdout.value, widget.signal.value) == (0.5, 0.1)
    assert "0 to 0.6" in signal.complaint.value


def test_bad_input(data):
    res = qsqr.fit(*data, seed=0)
    for call, message in [
        (lambda: qsqr.explore(res.summary()), "not DataFrame"),
        (lambda: qsqr.explore(res, "absent"), "absent"),
        (lambda: qsqr.explore(res, alpha=95), "alpha"),
        (lambda: qsqr.playground(signal=3), "signal"),
        (lambda: qsqr.playground(samples=0), "samples"),
    ]:
        with pytest.raises(QsqrError, match=message):
            call()
