"""The plots show the result's own numbers, whatever the names and units."""

import io
import itertools
import warnings
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import qsqr
from qsqr import QsqrError, plot_forest, plot_pivot, plot_process, plot_qq

NAMES = ["cost $ per $", "<b>x</b>", "_a", r"$\frac{$", "=1+1"]
RESPONSE = "$y^$"
pytestmark = pytest.mark.filterwarnings("error:constrained_layout")


@pytest.fixture(autouse=True)
def leaves_the_settings_alone():
    before = dict(plt.rcParams)
    yield
    plt.close("all")
    assert dict(plt.rcParams) == before


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(500, 5))
    y = pd.Series(Z @ [1, -1, 1, 1, 1] + rng.normal(size=500), name=RESPONSE)
    return pd.DataFrame(Z * [1e-9, 1, 1e9, 1, 1], columns=NAMES), y


@pytest.fixture(scope="module")
def res(data):
    return qsqr.fit(*data, seed=0)


def words(ax):
    """Every line of text as it is finally drawn. Mathematics would come out in pieces."""
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(file := io.BytesIO(), format="svg")
    return [
        node.text or "" for node in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")
    ]


def bars(ax, k=0):
    return np.array(ax.collections[k].get_segments())[:, :, 0]


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(5)
    table = pd.DataFrame({"arm": rng.choice([*"abcd"], 600), "age": rng.normal(30, 6, 600)})
    table["smoker"], table["visits"] = rng.random(600) < 0.1, rng.integers(3, size=600)
    shift = table.arm.map({"a": 0, "b": 2, "c": 0, "d": -2})
    return table.assign(y=shift + table.age / 6 - 2 * table.smoker + rng.normal(size=600))


@pytest.mark.parametrize("options", [{}, {"seed": "text"}, {"intercept": False}], ids=str)
def test_indicators_are_drawn_at_their_printed_values(mixed, options):
    res = qsqr.fit(mixed, "y", keep=["arm", "age", "smoker", "visits"], **{"seed": 0} | options)
    ax, table = plot_forest(res), res.summary().drop("Intercept", errors="ignore")
    spreads = mixed[["age", "visits"]].std(ddof=0)
    steps = spreads.reindex(table.index, fill_value=1)
    assert_allclose(bars(ax), table[["lower", "upper"]].mul(steps, axis=0))
    marked = [f"age (SD {spreads.age:.1f})", f"visits (SD {spreads.visits:.2f})"]
    assert [label for label in labels(ax) if "SD" in label] == marked
    assert "per unit, or per SD" in ax.get_xlabel()
    ax = plot_forest(res, terms=["smoker", "arm"], per_sd=True)
    assert labels(ax) == ["smoker", "arm", *"abcd"]
    assert_allclose(bars(ax), table.iloc[[-2, *range(len(table) - 3)]][["lower", "upper"]])
    assert ax.get_xlabel().endswith("per unit")


def test_levels_stay_together_whichever_fit_selected_them(mixed):
    fits = [
        qsqr.fit("y ~ arm + smoker + age", data=mixed, keep=keep, lam=5, seed=0)
        for keep in (["arm[T.d]", "smoker"], ["arm[T.b]", "age"])
    ]
    ax = plot_forest(fits, per_sd=False)
    assert labels(ax) == ["arm", "a", "b", "d", "smoker", "age"]
    stripe, ticks = ax.patches[0], ax.get_yticks()
    assert stripe.get_y() < ticks[0] and ticks[3] < stripe.get_y() + stripe.get_height() < ticks[4]
    assert ax.texts[0].get_text() == "reference (pooled)"


def test_an_effect_is_shaded_only_where_there_is_a_band(mixed):
    ax = qsqr.effect(mixed, "y", of="smoker").plot()
    assert len(ax.collections) == 1 and not any("band" in line for line in words(ax))
    levels = qsqr.effect(mixed, "y", of="arm")
    panels = levels.plot(kind="quantiles")
    wide, thin = np.array(
        [[c.get_segments()[0][:, 1] for c in p.collections] for p in panels]
    ).swapaxes(0, 1)
    assert_allclose(wide, levels.conf_int(joint=True))
    assert_allclose(thin, levels.conf_int())
    assert len({panel.get_ylim() for panel in panels}) == 1


def test_the_labels_of_close_levels_never_overprint(mixed):
    taus = [0.1, 0.5, 0.9, 0.95]
    with warnings.catch_warnings(action="ignore", category=qsqr.QsqrWarning):
        ax = qsqr.effect("y ~ age", data=mixed, of="age", tau=taus).plot()
    for width, count in [(3, 3), (12, 4)]:
        ax.figure.set_size_inches(width, 3)
        ax.figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert len(boxes) == count and all(a.x1 < b.x0 for a, b in itertools.pairwise(boxes))


def test_an_effect_is_drawn_as_what_it_is(mixed):
    table = mixed.assign(year=2001 + np.arange(600) % 4)

    def drawn(right, of, **options):
        eff = qsqr.effect(f"y ~ {right}", data=table, of=of)
        return eff, eff.plot(**options)

    eff, ax = drawn("poly(age, 2) + arm", "age", joint=True, labels={"age": "$Age^^$"})
    x, y = ax.lines[0].get_data()
    band = eff.curve("age", x, joint=True)
    assert_allclose(y, band["estimate"])
    assert_allclose(ax.collections[0].get_paths()[0].vertices[:, 1].max(), band["upper"].max())
    rug = np.array(ax.collections[1].get_segments())[:, 0, 0]
    assert_allclose(rug, np.percentile(table.age, np.arange(1, 100), method="nearest"))
    assert "$Age^^$" in words(ax)

    eff, ax = drawn("smoker * C(year, Treatment(2002)) + age", "smoker:C(year)")
    segments = np.array(ax.collections[0].get_segments())
    assert_allclose(segments[:, 0, 0], [2001, 2003, 2004])
    assert_allclose(segments[..., 1], eff.conf_int())

    eff, ax = drawn("visits * arm + age", "arm", given={"visits": 1})
    assert_allclose(bars(ax), eff.curve("arm", given={"visits": 1})[["lower", "upper"]][1:])

    assert [text.get_text() for text in drawn("arm", "arm", reference="c")[1].texts][
        2
    ] == "reference"

    eff, ax = drawn("age + age.rank() + arm", "age")  # it has no curve
    assert_allclose(bars(ax), eff.conf_int())
    for kind in ("curve", "periods", "bars"):
        with pytest.raises(QsqrError):
            eff.plot(kind=kind)


def test_the_path_names_the_largest_terms_and_counts_the_rest(data):
    tuned = qsqr.fit(*data, lam="tuned", seed=0)
    top, _ = tuned.plot_path(max_terms=3)
    *named, rest = (text.get_text() for text in top.get_legend().get_texts())
    assert rest == "2 more" and len(named) == 3 and set(named) <= set(NAMES) & set(words(top))
    with pytest.raises(QsqrError, match="max_terms"):
        tuned.plot_path(max_terms="all")


def test_stability_prints_each_share_even_zero():
    ax = qsqr.plot_stability(pd.DataFrame({"share": [0, 1, 0.25, 0.5, 0.1]}, NAMES))
    assert labels(ax) == [NAMES[k] for k in (1, 3, 2, 4, 0)] and set(NAMES) <= set(words(ax))
    assert [text.get_text() for text in ax.texts] == ["100%", "50%", "25%", "10%", "0%"]


def test_very_different_units_are_drawn_alike_and_printed_as_they_are(data, res):
    ax, table = plot_forest(res, alpha=0.1), res.summary(alpha=0.1).loc[NAMES]
    assert_allclose(bars(ax), table[["lower", "upper"]].mul(data[0].std(), axis=0), rtol=2e-3)
    assert "per standard deviation" in ax.get_xlabel()
    for note, (_, row) in zip(ax.texts, table.iterrows(), strict=False):
        plain = note.get_text().translate(str.maketrans("−()", "-  ", ",")).replace("to", "")
        printed = [float(part) for part in plain.split()]
        assert_allclose(printed, row[["estimate", "lower", "upper"]], rtol=1e-3)
    assert_allclose(bars(plot_forest(res, 0.1, per_sd=False)), table[["lower", "upper"]])


def test_names_stay_text(data, res):
    drawn = words(plot_forest({"_first": res, "$a$ & $b$": res}))
    assert {*NAMES, "_first", "$a$ & $b$"} <= {line.split(" (SD ")[0] for line in drawn}
    assert any(RESPONSE in line for line in drawn)
    assert any(NAMES[3] in line for line in words(plot_pivot(res, NAMES[3])))
    assert set(NAMES) <= set(words(plot_qq(dict.fromkeys(NAMES, (0.2, 0.6)))))
    assert set(NAMES) <= set(words(plot_process(qsqr.fit(*data, tau=[0.3, 0.7], seed=0))[0]))


def test_given_axes_are_used_and_returned(data, res):
    figure, axes = plt.subplots(2, 3)
    first, second, third = axes[0]
    assert res.plot(ax=first) is first and first.collections
    assert res.plot_pivot("_a", ax=second) is second and second.lines
    assert plot_qq([0.1, 0.5], ax=third) is third and third.lines
    process, row = qsqr.fit(*data, tau=[0.3, 0.7], seed=0), axes[1]
    assert process.plot(terms=NAMES[:2], ax=row) is row and row[1].get_title() == NAMES[1]
    assert plot_process(process, terms="_a", ax=row[2]).get_title() == "_a"
    assert plt.get_fignums() == [figure.number]
    with pytest.raises(QsqrError, match="5 Axes"):
        plot_process(process, ax=row)


def test_terms_and_the_intercept(res):
    def rows(**options):
        return [
            label.get_text()
            for label in plot_forest(res, per_sd=False, **options).get_yticklabels()
        ]

    assert rows() == NAMES
    assert rows(intercept=True) == ["Intercept", *NAMES]
    assert rows(terms=["_a", "Intercept"]) == ["_a", "Intercept"]


def test_side_by_side_rows_line_up_and_differ_without_colour(data, res):
    fewer = qsqr.fit(data[0][NAMES[2:]], data[1], seed=0, method="split")
    ax = plot_forest([res, fewer], per_sd=False)
    heights = np.array(ax.collections[1].get_segments())[:, 0, 1]
    assert heights.round().tolist() == [2, 3, 4]
    assert_allclose(bars(ax, 1), fewer.summary().loc[NAMES[2:], ["lower", "upper"]])
    assert words(ax).count("not in the model") == 2  # they were never candidates
    assert len({handle.get_marker() for handle in ax.get_legend().legend_handles}) == 2
    strict = qsqr.fit(*data, keep=NAMES[2:], lam=5, seed=0)
    assert words(plot_forest([res, strict])).count("not selected") == 2


def test_infinite_ends_are_arrows():
    rng = np.random.default_rng(1)
    for _ in range(200):
        res = qsqr.fit(rng.normal(size=(200, 30)), rng.normal(size=200), method="polyhedral")
        ends = res.summary().loc[res.selected, ["lower", "upper"]].to_numpy()
        if np.isinf(ends).any():
            break
    row, side = np.argwhere(np.isinf(ends))[0]
    ax = plot_forest(res)
    (arrows,) = [line for line in ax.lines if line.get_marker() == "<>"[side]]
    assert [ax.get_xlim()[side], row] in arrows.get_xydata().tolist()
    assert bars(ax)[row, side] == ax.get_xlim()[side]
    assert "∞" in ax.texts[row].get_text()
    assert any("∞" in line for line in words(plot_pivot(res, res.selected[row])))


@pytest.mark.parametrize("intercept", [True, False])
def test_nothing_selected(data, intercept):
    empty = qsqr.fit(*data, tau=[0.4, 0.6], lam=5, intercept=intercept, seed=0)
    assert words(plot_forest(empty[0.4])) == ["No terms were selected."]
    assert words(plot_process(empty)[0]) == ["No terms were selected."]


def test_many_terms_are_cut_to_the_most_significant_and_say_so():
    rng = np.random.default_rng(2)
    X = rng.normal(size=(2000, 60))
    res = qsqr.fit(X, X.sum(axis=1) + rng.normal(size=2000), lam=0.002, seed=0)
    ax, p = plot_forest(res), res.pvalues.drop("Intercept")
    shown = [label.get_text() for label in ax.get_yticklabels()]
    assert len(shown) == 40 and p[shown].max() <= p.drop(shown).min()
    assert f"40 of {len(p)} terms" in ax.get_xlabel()


@pytest.mark.parametrize("method", ["selective", "naive", "split", "polyhedral"])
def test_the_pivots_curve_passes_through_the_interval(data, method):
    res = qsqr.fit(*data, seed=0, method=method)
    curve, points = plot_pivot(res, "_a", alpha=0.2).lines[:2]
    assert_allclose(points.get_xdata(), res.summary(0.2).loc["_a", ["lower", "estimate", "upper"]])
    assert_allclose(np.interp(points.get_xdata(), *curve.get_data()), [0.9, 0.5, 0.1], atol=1e-3)


def test_the_band_is_the_kolmogorov_smirnov_test():
    verdicts = []
    for power in np.linspace(1, 2, 8):
        values = np.linspace(0.99, 0.01, 50) ** power
        ax = plot_qq(values)
        inside = ax.collections[0].get_paths()[0].contains_points(ax.lines[0].get_xydata()).all()
        assert inside == (stats.kstest(values, "uniform").pvalue > 0.05)
        verdicts.append(inside)
    assert set(verdicts) == {True, False}


def test_the_process_has_gaps_where_a_term_was_not_selected():
    rng = np.random.default_rng(3)
    X = rng.uniform(0.1, 2, size=(3000, 2))
    y = X[:, 1] + X[:, 0] * rng.normal(size=3000)  # x0 moves the tails but not the median
    res = qsqr.fit(X, y, tau=[0.9, 0.1, 0.5], lam=0.04, seed=0)
    (ax,), table = plot_process(res, 0.1, ["x0"]), res.summary(0.1).xs("x0", level="term")
    low, high = table.loc[0.1], table.loc[0.9]
    assert_allclose(
        ax.lines[0].get_data(), [[0.1, 0.5, 0.9], [low.estimate, np.nan, high.estimate]]
    )
    (intervals,) = ax.collections  # and no shading, which would read as a band
    ends = np.array(intervals.get_segments())[:, :, 1]
    assert_allclose(ends, [[low.lower, low.upper], [high.lower, high.upper]])
    assert [list(line.get_xdata()) for line in ax.lines if line.get_marker() == "x"] == [[0.5]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: plot_forest([]), "no results"),
        (lambda res: plot_forest(res.summary()), "not DataFrame"),
        (lambda res: plot_forest(res, terms=["absent"]), "absent"),
        (lambda res: plot_forest(res, alpha=95), "alpha"),
        (lambda res: plot_forest(res, max_terms=0), "max_terms"),
        (lambda res: plot_forest(res, ax="left"), "Axes"),
        (lambda res: plot_pivot(res, "absent"), "absent"),
        (lambda res: plot_pivot(res, NAMES), "one term"),
        (lambda res: plot_pivot(res, "_a", alpha=0), "alpha"),
        (lambda res: plot_process(res), "one quantile"),
        (lambda res: qsqr.plot_path(res), "tuned"),
        (lambda res: qsqr.plot_stability(res.summary()), "qsqr.stability"),
        (lambda res: qsqr.plot_effect(res), "not Result"),
        (lambda res: plot_qq([]), "empty"),
        (lambda res: plot_qq({}), "no pivots"),
        (lambda res: plot_qq({"mine": [0.5, np.nan, 2]}), "'mine'.* 2 are"),
        (lambda res: plot_qq(res), "numbers"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure(res, call, message):
    with pytest.raises(QsqrError, match=message):
        call(res)
    assert not plt.get_fignums()


def test_fixed_effects_have_no_intercept_to_draw(firms):
    res = qsqr.fit("y ~ x + z | firm", data=firms, seed=0)
    table = res.summary()
    for intercept in (False, True):
        ax = plot_forest(res, intercept=intercept)
        assert [label.get_text() for label in ax.get_yticklabels()] == ["x", "z"]
        assert_allclose(bars(ax), table[["lower", "upper"]])
    ax = plot_pivot(res, "x")
    assert_allclose(ax.lines[1].get_xdata(), table.loc["x", ["lower", "estimate", "upper"]])

    pooled = qsqr.fit("y ~ x + z", data=firms, seed=0)
    ax = plot_forest([pooled, res], intercept=True)
    assert_allclose(bars(ax, 1), table[["lower", "upper"]])
    assert "not selected" not in words(ax)


def test_fixed_effects_across_quantiles(firms):
    res = qsqr.fit("y ~ x + z | firm", data=firms, tau=[0.3, 0.7], seed=0)
    panels = plot_process(res, intercept=True)
    assert [panel.get_title() for panel in panels] == ["x", "z"]
    for panel in panels:
        assert_allclose(panel.lines[0].get_ydata(), res.params.xs(panel.get_title(), level=1))


def test_fixed_effects_and_nothing_else(firms):
    res = qsqr.fit("y ~ x + z | firm", data=firms, tau=[0.3, 0.7], lam=5, seed=0)
    assert "No terms were selected." in words(plot_forest(res[0.3], intercept=True))
    assert "No terms were selected." in words(plot_process(res, intercept=True)[0])
