from pathlib import Path
from typing import get_args

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filterbench import InputError, run
from filterbench.reports.figures import kinds as figures
from filterbench.reports.figures.drawing import draw
from filterbench.reports.figures.rendering import drawing
from filterbench.reports.figures.score_charts import pareto_front
from filterbench.reports.results import Results
from filterbench.scoring.views import RunView
from filterbench.spec.schema.figures import Figure


@pytest.fixture(scope="module")
def charts(fixture_folder):
    return figures.charts(RunView(Results.load(fixture_folder)))["gallery"]


def median_rmse(results, entry):
    return results.scores["rmse"][results.scores["entry"] == entry].median()


def test_reports_know_every_kind_that_a_file_may_ask_for():
    assert set(get_args(Figure.model_fields["kind"].annotation)) == set(figures.KINDS)


def test_a_figure_of_a_later_release_opens_and_says_that_it_is_unknown(fixture_folder):
    results = Results.load(fixture_folder)
    results.run["experiments"]["gallery"]["figures"]["new"] = {"kind": "violin", "bins": 3}
    found = figures.charts(RunView(results))["gallery"]
    assert "knows no figure of kind 'violin'" in found["new"].caption
    assert found["scores"].panels


def test_a_run_records_what_every_kind_needs():
    results = run(Path(__file__).with_name("gallery.toml"))
    found = figures.charts(RunView(results))["gallery"]
    assert len(found) == 11
    assert all(chart.panels for chart in found.values())


def test_a_sweep_over_a_parameter_has_a_line_for_each_other_combination(charts, gallery):
    [panel] = charts["members"].panels
    assert [m.label for m in panel.marks] == ["etkf, inflation = 1.0", "etkf, inflation = 1.2"]
    assert list(panel.marks[1].x) == [4, 8]
    expected = [median_rmse(gallery, f"r1/etkf-{members}-1.2") for members in (4, 8)]
    assert list(panel.marks[1].y) == pytest.approx(expected)
    assert [rule.value for rule in panel.rules] == pytest.approx([median_rmse(gallery, "r1/=a|b")])


def test_a_sweep_over_settings_has_a_line_for_each_entry(charts, gallery):
    [panel] = charts["noise"].panels
    assert (panel.x.label, [m.label for m in panel.marks]) == ("R", ["etkf-8-1", "etkf-8-1.2"])
    expected = [median_rmse(gallery, f"{setting}/etkf-8-1") for setting in ("r1", "r4")]
    assert list(panel.marks[0].y) == pytest.approx(expected)


def test_a_surface_has_y_in_rows(charts, gallery):
    first, _ = charts["tuning"].panels
    assert (first.x.categories, first.y.categories) == (["1.0", "1.2"], ["4", "8"])
    assert first.image.values[1, 0] == pytest.approx(median_rmse(gallery, "r1/etkf-8-1"))


def test_the_bound_is_a_reference_in_curves_and_scores(charts, gallery):
    assert [mark.label for mark in charts["bound"].panels[0].marks] == ["etkf-8-1.2", "bound"]
    bounds = gallery.diagnostics.groupby("setting")["mse_trace"].mean().tolist()
    assert [panel.rules[0].value for panel in charts["errors"].panels] == pytest.approx(bounds)
    assert not charts["scores"].panels[0].rules


def test_a_map_shows_the_difference(charts):
    truth, estimate, difference = (panel.image.values for panel in charts["field"].panels)
    assert np.abs(difference).min() > 0
    assert np.array_equal(difference, estimate - truth)


def test_a_filter_keeps_its_colour(charts):
    cost = {mark.label: mark.style.colour for mark in charts["cost"].panels[0].marks}
    assert len(set(cost.values())) == len(cost) == 4
    for name in ("bound", "ranks", "spread", "members"):
        assert charts[name].panels[0].marks[0].style.colour == cost["etkf"]


def test_a_figure_with_nothing_to_show_says_why(results_of):
    wanted = {"a": {"kind": "sweep", "x": "membres"}, "b": {"kind": "hologram"}}
    found = figures.charts(RunView(results_of({"e": {"kf": [1]}}, figures=wanted)))["e"]
    assert not found["a"].panels
    assert "membres" in found["a"].caption
    assert "hologram" in found["b"].caption


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), unique=True))
def test_the_front_is_what_nothing_beats(points):
    unbeaten = [p for p in points if sum(q[0] <= p[0] and q[1] <= p[1] for q in points) == 1]
    assert [points[place] for place in pareto_front(points)] == sorted(unbeaten)


def test_a_figure_is_matplotlibs_and_holds_the_scores(gallery):
    [axes] = gallery.figure("members").axes
    drawn = [list(line.get_ydata()) for line in axes.lines]
    assert [median_rmse(gallery, f"r1/etkf-{n}-1.2") for n in (4, 8)] in map(pytest.approx, drawn)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("members", "RMSE")
    with pytest.raises(InputError, match="did you mean 'members'"):
        gallery.figure("membres")


def test_workers_draw_the_same_bytes(charts):
    many = {f"{name}{i}": charts[name] for name in ("scores", "bound") for i in range(8)}
    with drawing(many, ["svg"], jobs=2) as drawn:
        here = draw(charts["bound"], ["svg"])["svg"]
    assert drawn["bound7.svg"] == here


@settings(max_examples=12)
@given(st.lists(st.floats(min_value=0), min_size=1, max_size=4), st.booleans())
def test_any_scores_can_be_drawn(results_of, values, log):
    entries = {
        f"e{i}": {"filter": "f", "parameters": {"a": i, "b": "x"}, "rmse": [value] * 6}
        for i, value in enumerate(values)
    }
    wanted = {k: {"kind": k, "x": "a", "y": "b", "log_y": log} for k in ("sweep", "surface")}
    found = figures.charts(RunView(results_of({"e": entries}, figures=wanted)))["e"]
    for chart in found.values():
        if chart.panels:
            assert b"nan" not in draw(chart, ["svg"])["svg"].split(b"base64")[0]


def test_many_entries_can_be_drawn(results_of):
    entries = {f"entry-{i}": (1 + i) * np.linspace(0.9, 1.1, 8) for i in range(30)}
    entries["mine"] = {"rmse": [2.5] * 8, "added": True}
    for chart in figures.charts(RunView(results_of({"e": entries})))["e"].values():
        assert b"mine" in draw(chart, ["svg"])["svg"]


def test_the_users_matplotlib_settings_neither_matter_nor_change(charts):
    plain = draw(charts["bound"], ["svg", "png", "pdf"])
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        assert draw(charts["bound"], ["svg"])["svg"] == plain["svg"]
        assert matplotlib.rcParams["font.size"] == 30
    assert (plain["png"][1:4], plain["pdf"][1:4]) == (b"PNG", b"PDF")
