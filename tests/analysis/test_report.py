import base64
import io
import shutil
import sys
from html.parser import HTMLParser
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import stats

from abcsmc.analysis.posterior import load_posterior
from abcsmc.analysis.report import building, data_plots, replicates, sampling_plots
from abcsmc.analysis.report.quantities import Quantity, quantities_of
from abcsmc.analysis.report.replicates import Feature, replicate
from abcsmc.analysis.report.scales import Draws, shares_along
from abcsmc.analysis.report.sheet import FIGURE_NAMES, Plot, Sheet
from abcsmc.analysis.report.ticks import set_ticks, tick_labels
from abcsmc.analysis.report.wording import rounded
from abcsmc.analysis.summary import summarise
from tests.support import DATA, GAUSSIAN, cli, fit, write

pytestmark = pytest.mark.long

HOSTILE = r"<script>$\oops{$</script>"
MODEL = """
def simulate(rng, count, spread, idle, length):
    return count + spread * rng.standard_normal(length)

def summaries(values):
    return values.mean(), values.std()
"""


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def report(path, *options):
    finished = cli("report", path, *options)
    assert finished.status == 0, finished.err
    return Page(finished.out.split("Report: ")[1].splitlines()[0])


@pytest.fixture
def plots(monkeypatch):
    """The plots by their paths, laid out and not rendered, which is most of the time that a report takes."""
    made = {}

    def publish(plot, folder, root):
        assert plot.sheet.name in FIGURE_NAMES
        made[(folder / plot.sheet.name).relative_to(root).as_posix()] = plot
        return plot.caption

    monkeypatch.setattr(Plot, "publish", publish)
    return made


def quantity(posterior, prior, bounds=(-np.inf, np.inf), is_scale=False):
    return Quantity("x", Draws.of(posterior), Draws.of(prior), len(posterior), bounds, is_scale)


def test_the_page_stands_alone_and_users_text_stays_text():
    write("model.py", MODEL)
    values = 7 + np.random.default_rng(1).standard_normal(12)
    write("data.csv", "\n".join([HOSTILE, *map(str, values)]))
    spec = write(
        "spec.yaml",
        f"""
        # {HOSTILE}
        model: {{file: model.py}}
        data: data.csv
        prior:
          count: {{dist: integer, low: 0, high: 20}}
          spread: {{dist: log_uniform, low: 0.01, high: 100}}
          idle: {{dist: uniform, low: 0, high: 1}}
        derived: {{never: log(-idle), 定数: 0 * idle + 2}}
        algorithm: {{name: smc_abc, particles: 1000, tolerance: 0.8}}
        seeds: [1, 2]
        """,
    )
    fit(spec, out="out")
    settings_before = dict(matplotlib.rcParams.copy())
    page = report("out")

    assert f"# {HOSTILE}" in page.text
    assert not {tag for tag, _ in page.tags} & {"script", "link", "iframe", "object"}
    assert all(attributes.get("href", "#").startswith("#") for _, attributes in page.tags)
    for attributes in (attributes for tag, attributes in page.tags if tag == "img"):
        picture = Image.open(io.BytesIO(base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))))
        assert attributes["alt"] and picture.convert("L").getextrema()[0] < 100
    names = ["prior_posterior", "pairs", "seeds", "progress"]
    names += [f"predictive_{kind}" for kind in ("series", "spread", "summaries")]
    saved = {path.name for path in Path("out/figures").iterdir()}
    assert saved == {f"{name}.{suffix}" for name in names for suffix in ("png", "pdf")}
    assert sum(tag == "figcaption" for tag, _ in page.tags) == len(names)
    assert Path("out/figures/pairs.pdf").read_bytes().startswith(b"%PDF")
    assert Path("out/report.html").stat().st_size < 1_500_000
    assert "still close to the prior for idle," in page.text
    assert "never is NaN" in page.text and "No warnings" not in page.text
    assert dict(matplotlib.rcParams.copy()) == settings_before

    Path("model.py").unlink()
    write("out/figures/mine.png", "not the report's")
    page = report("out")
    assert "The fit to the data was not checked" in page.text and "cannot find the model file" in page.text
    assert {path.stem for path in Path("out/figures").iterdir()} == {*names[:4], "mine"}


def test_a_dollar_is_not_mathematics(tmp_path):
    sheet = Sheet("pairs", 1)
    axes = sheet.panel(r"$\oops{$", x=r"\$5 to $\oops$", y="$a$\n\x1b")
    sheet.save(tmp_path)
    assert axes.get_ylabel() == r"\$a\$ \x1b"


def test_the_verdict_says_what_was_and_was_not_checked(plots):
    fit(GAUSSIAN | {"seeds": [1, 2]}, out="out")
    text = report("out").text
    assert "No warnings: all 5 checks passed" in text and "ABC posterior at tolerance 0.1." in text
    assert "summaries alone" not in text
    assert set(plots) == {f"figures/{name}" for name in ("prior_posterior", "predictive_values", "seeds", "progress")}

    text = report("out/seed-2.h5", "--simulate-for", 0).text
    assert "2 of the 5 checks could not be made" in text and "one seed only" in text
    assert "seed-2-figures/prior_posterior" in plots and "all 5 checks" in Page("out/report.html").text

    Path("out/seed-2.h5").unlink()
    text = report("out", "--simulate-for", 0).text
    assert "have not finished, and are left out: 2" in text and "No warnings" not in text


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            {"algorithm": {"name": "rejection", "simulations": 2000, "tolerance": 50}},
            "is still close to the prior, for each",
        ),
        ({"algorithm": {"name": "rejection", "simulations": 200, "tolerance": 0.1}}, "collapsed"),
        ({"data": [-4.0, 6.0] * 10}, "does not reproduce the data"),
        ({"data": [0.99, 1.0, 1.01] * 30}, "the spread of x"),
        ({"budget": {"simulations": 1500}}, "budget"),
    ],
)
def test_a_fault_spoils_the_verdict(plots, changes, warning):
    fit(GAUSSIAN | changes, out="out")
    finished = cli("report", "out")
    text = Page("out/report.html").text
    assert finished.status == 0 and warning in finished.err and warning in text
    assert "Do not rely on this result yet" in text and "No warnings" not in text + finished.out


def test_chains_are_drawn_apart_from_their_pilot():
    algorithm = {"name": "mcmc_abc", "tolerance": 0.3, "chains": 3, "iterations": 500, "burn_in": 200}
    fit(GAUSSIAN | {"algorithm": algorithm}, out="out")
    posterior = load_posterior(Path("out"))
    (traces,) = sampling_plots.chains(posterior, quantities_of(posterior, summarise(posterior))).sheet.figure.axes
    np.testing.assert_array_equal([line.get_ydata() for line in traces.lines], posterior.draws("theta"))
    panels = {axes.get_title("left"): axes for axes in sampling_plots.progress(posterior).sheet.figure.axes}
    assert panels["Tolerance"].lines[0].get_ydata()[-1] == 0.3
    iterations = panels["Acceptance rate"].lines[0].get_xdata()
    assert -200 < iterations[0] < 0 and iterations[-1] == 500 and (np.diff(iterations) > 0).all()


def test_hidden_states_are_drawn_at_the_times_of_the_data(plots):
    rows = [f"{1990 + i},{'' if i == 4 else y}" for i, y in enumerate([4.1, 3.2, 4.4, 3.9, 0, 4.6, 3.0, 4.2])]
    spec = {
        "model": "fishery",
        "data": str(write("stock.csv", "\n".join(["year,y", *rows]))),
        "prior": {"theta": {"dist": "normal", "mean": 1, "sd": 2}},
        "algorithm": {"name": "pmmh", "iterations": 200, "burn_in": 100},
    }
    result = fit(spec, out="out")
    assert "Hidden states" in report("out").text
    (axes,) = plots["figures/states"].sheet.figure.axes
    years, medians = axes.lines[-2].get_data()
    np.testing.assert_array_equal(years, range(1990, 1998))
    np.testing.assert_array_equal(axes.lines[-1].get_ydata()[:4], [4.1, 3.2, 4.4, 3.9])
    np.testing.assert_allclose((result.states["log_biomass"] < medians).mean(axis=0), 0.5, atol=0.05)
    assert np.isnan(plots["figures/predictive_series"].sheet.figure.axes[0].lines[-1].get_ydata()[4])


def test_cluster_sizes_are_compared_whatever_their_number(monkeypatch):
    monkeypatch.setattr(replicates, "MOST_SETS", 200)
    spec = {
        "model": "tuberculosis",
        "data": str(DATA / "san_francisco_tb.csv"),
        "prior": {"birth": {"dist": "uniform", "low": 8, "high": 9}, "death": 0, "mutation": 0.2},
        "algorithm": {"name": "rejection", "simulations": 20, "tolerance": 5},
    }
    fit(spec, out="out")
    posterior = load_posterior(Path("out"))
    made = replicate(posterior, 60)
    (sizes,) = made.spreads
    assert dict(zip(sizes.at, sizes.observed, strict=True)).items() >= {1: 326, 2: 44, 3: 24}.items()
    assert {"the spread of size", "genotypes"} <= set(made.misfits)
    axes = data_plots.predictive(posterior, made)[0].sheet.figure.axes[0]
    assert axes.get_title("left") == "Misfit: size" and axes.get_xscale() == "log"


def test_yes_or_no_records_are_compared_in_groups(monkeypatch):
    monkeypatch.setattr(replicates, "MOST_SETS", 200)
    misfits = []
    for rho in (4.4, 0.5):
        prior = {"beta0": -0.35, "beta1": 0.75, "rho": {"dist": "normal", "mean": rho, "sd": 0.01, "low": 0}}
        algorithm = {"name": "rejection", "simulations": 20, "tolerance": 1e6}
        spec = {"model": "sis_panel", "data": str(DATA / "sis_panel_synthetic.csv"), "prior": prior}
        fit(spec | {"algorithm": algorithm}, out=f"out{rho}")
        posterior = load_posterior(Path(f"out{rho}"))
        made = replicate(posterior, 60)
        assert data_plots.predictive(posterior, made)[0].sheet.name == "predictive_groups"
        misfits.append(made.groups[0].misfits)
    assert misfits == [False, True]


def test_a_slow_simulator_is_given_only_its_time(monkeypatch):
    fit(GAUSSIAN, out="out")
    posterior = load_posterior(Path("out"))
    assert "One simulation takes about" in replicate(posterior, 1e-12).obstacle
    clock, draw = [0.0], replicates.draw_data

    def slow(*arguments):
        clock[0] += 1
        return draw(*arguments)

    monkeypatch.setattr(replicates, "draw_data", slow)
    monkeypatch.setattr("abcsmc.analysis.synthetic.monotonic", lambda: clock[0])
    made = replicate(posterior, 20)
    assert made.count == 21 and "Only 21 data sets" in made.obstacle and made.numbers and not made.misfits


def test_a_sweep_is_compared_and_bounded(plots, monkeypatch):
    monkeypatch.setattr(building, "MOST_ILLUSTRATED", 1)
    monkeypatch.setattr(building, "MOST_VARIANTS", 3)
    spec = GAUSSIAN | {"sweep": {"algorithm.tolerance": [0.1, 0.2, 0.3], "model.sd": [1, 2]}}
    assert cli("run", write("spec.yaml", spec | {"model": {"name": "gaussian"}}), "--out", "out").status == 0
    shutil.rmtree("out/tolerance=0.3,sd=2")
    page = report("out")
    assert "no results yet: tolerance=0.3,sd=2" in page.text and "Do not rely on all" in page.text
    assert "The last 2 variants have had only" in page.text and "cannot be ranked" in page.text
    assert sum(tag == "article" for tag, _ in page.tags) == 3
    assert {name.split("/")[0] for name in plots} == {"figures", "tolerance=0.1,sd=1"}
    assert len(plots["figures/variant_posteriors"].sheet.figure.axes[0].get_yticks()) == 5
    assert len(plots["figures/variant_efficiency"].sheet.figure.axes) == 2
    groups = [
        {label.get_text().split(",")[0] for label in axes.get_yticklabels()}
        for axes in plots["figures/variant_evidence"].sheet.figure.axes
    ]
    assert groups == [{"tolerance=0.1"}, {"tolerance=0.2"}]


def test_bad_input_is_named(monkeypatch):
    assert "does not exist" in cli("report", "nowhere").err
    assert cli("report", ".", "--simulate-for", "nan").status == 2
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    finished = cli("report", ".")
    assert finished.status == 2 and "`plot` extra" in finished.err


def test_false_alarms_are_as_rare_as_promised():
    """Random walks, whose points leave a band together. The chance is at most 2 in 101."""
    walks = np.random.default_rng(1).standard_normal((300, 101, 20)).cumsum(axis=2)
    alarms = sum(Feature("x", own[0], own[1:]).misfits for own in walks)
    assert alarms <= stats.binom.ppf(0.999, len(walks), 2 / 101)
    assert Feature("x", walks[0, 0] + 40 * (np.arange(20) == 7), walks[0, 1:]).misfits


def test_a_density_keeps_its_height_at_a_bound_and_at_a_sharp_peak():
    rng = np.random.default_rng(1)
    piled = quantity(rng.exponential(size=20_000), rng.uniform(0, 1e6, 20_000), (0, 1e6))
    assert piled.scale.low == 0 and 5 < piled.scale.high < 9 and not piled.scale.logged
    mixed = quantity(rng.normal(0, rng.choice([0.1, 1], 20_000)), rng.uniform(-10, 10, 20_000))
    for each, peak in ((piled, 1), (mixed, 5.5 * stats.norm.pdf(0))):
        density = shares_along(each.scale, each.posterior, each.ess) / np.diff(each.scale.edges())
        assert density.max() == pytest.approx(peak, rel=0.1)


def test_each_kind_of_quantity_gets_its_scale():
    rng = np.random.default_rng(1)
    counts = quantity(rng.poisson(1, 5000).astype(float), rng.integers(0, 9, 5000).astype(float), (0, 8))
    np.testing.assert_array_equal(counts.scale.edges(), np.arange(-0.5, 9))
    assert quantity(rng.uniform(1, 2, 100), rng.lognormal(0, 5, 5000), (0, np.inf), is_scale=True).scale.logged
    assert quantity(1 / rng.random(5000), 1 / rng.random(5000), None).scale.logged
    heavy = quantity(rng.standard_cauchy(5000), 100 * rng.standard_cauchy(5000))
    assert heavy.scale.high < 30 and heavy.posterior.share_between(heavy.scale.low, heavy.scale.high) > 0.95


def test_a_posterior_that_only_narrows_is_not_the_prior():
    prior = stats.norm.ppf(np.linspace(0.002, 0.998, 250))
    assert quantity(prior + 0.05, prior).resembles_prior
    assert not quantity(0.7 * prior, prior).resembles_prior
    assert not quantity(prior + 0.5, prior).resembles_prior


def test_a_bound_that_cuts_the_posterior_off_is_noticed():
    rng = np.random.default_rng(1)
    prior = rng.uniform(0, 5, 5000)
    assert quantity(5 - rng.exponential(0.2, 5000), prior, (0, 5)).pressed_bound == 5
    for posterior in (rng.normal(4, 0.2, 5000), rng.exponential(0.2, 5000), rng.uniform(0, 5, 5000)):
        assert quantity(posterior, prior, (0, 5)).pressed_bound is None


def test_numbers_are_rounded_to_the_width_of_their_interval():
    assert [rounded(x, 1.2) for x in (0.8106, 1.583, -0.7, 7.0, 0.007554)] == ["0.81", "1.58", "−0.70", "7", "0.0076"]
    assert rounded(1000.12346, 0.01) == "1000.1235" and rounded(123456.7, 1e5) == "123,457"
    assert tick_labels(np.array([1e-200, 1e-100, 1])) == ["1e−200", "1e−100", "1"]


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(st.lists(st.floats(-1e140, 1e140), min_size=1, max_size=6), st.booleans())
def test_any_sample_gets_an_axis_with_true_labels(values, is_scale):
    each = quantity(np.array(values), np.array(values), None, is_scale)
    scale = each.scale
    assert (np.diff(scale.edges()) > 0).all()
    assert shares_along(scale, each.posterior, 1).sum() > 0.5
    axes = Sheet("pairs", 1).panel("x")
    axes.set(xscale=scale.name, xlim=(scale.low, scale.high))
    set_ticks(axes.xaxis, 2)
    labels = [float(label.get_text().replace("−", "-")) for label in axes.get_xticklabels()]
    np.testing.assert_allclose(labels, axes.get_xticks(), atol=0.01 * (scale.high - scale.low))


def test_a_column_called_time_stays_a_value_where_the_spec_says_so(plots):
    """In the rebuilt experiment it must not become the time column again, or the fit goes unchecked."""
    write("data.csv", "time,y\n" + "\n".join(f"{a},{b}" for a, b in np.random.default_rng(1).normal(size=(4, 2))))
    write("model.py", "def simulate(rng, theta):\n    return theta + rng.standard_normal((4, 2))")
    algorithm = {"name": "rejection", "simulations": 3000, "particles": 200}
    spec = {"model": {"file": "model.py", "compile": False}, "data": {"file": "data.csv", "time": False}}
    fit(GAUSSIAN | spec | {"algorithm": algorithm}, out="out", workers=1)
    assert "No clear misfit against 1,000 data sets" in report("out").text
    assert [axes.get_title("left") for axes in plots["figures/predictive_series"].sheet.figure.axes] == ["time", "y"]
