import numpy as np
import pytest
from scipy import stats

from abcsmc.errors import InputError
from abcsmc.models import protocol
from abcsmc.models.windows import doubts_of_counts
from tests.support.harness import assert_mean
from tests.support.outbreaks import (
    chances,
    dates,
    experiment_of,
    log_likelihood,
    path_of,
    renewal,
    theta_at,
    write_rows,
)

PULSE = """
    model:
      compartments: {{C: 0}}
      delays: {{lag: {delay}}}
      delay_step: {step}
      reactions: {{onset: -> C at (time < {step}) / {step}}}
      observe: {{y: "delayed(onset, lag)"}}
      method: ode
"""
LOG_SD = np.log1p(0.25) ** 0.5


@pytest.mark.parametrize(
    ("delay", "step", "expected"),
    [
        ("{dist: gamma, mean: 4, sd: 2}", 1, lambda: chances(stats.gamma(4))),
        ("{dist: gamma, shape: 0.7, rate: 0.5, max: 6}", 0.5, lambda: chances(stats.gamma(0.7, scale=2), 0.5, 12)),
        ("{dist: lognormal, log_mean: 1, log_sd: 0.4}", 1, lambda: chances(stats.lognorm(0.4, scale=np.e))),
        ("{dist: lognormal, mean: 4, sd: 2}", 2, lambda: chances(stats.lognorm(LOG_SD, scale=4 / 1.25**0.5), 2)),
        ("{dist: weibull, shape: 1.7, scale: 3}", 1, lambda: chances(stats.weibull_min(1.7, scale=3))),
        ("{dist: weibull, mean: 2, sd: 2}", 1, lambda: chances(stats.expon(scale=2))),
        ("{dist: exponential, mean: 0.3}", 0.1, lambda: chances(stats.expon(scale=0.3), 0.1)),
        ("{sum: [{table: [0.5, 0.5]}, {table: [0.1, 0, 0.9]}]}", 1, lambda: [0.05, 0.05, 0.45, 0.45]),
    ],
)
def test_a_pulse_arrives_with_the_chances_of_its_delay(delay, step, expected):
    write_rows(time=step * np.arange(1, 31), y=[0] * 30)
    found, expected = path_of(experiment_of(PULSE.format(delay=delay, step=step)))["y"], expected()
    np.testing.assert_allclose(found, np.pad(expected, (0, 30 - len(expected))), atol=1e-8)


RENEWAL = """
    model:
      compartments: {{infected: 0}}
      delays:
        generation: {{dist: gamma, mean: 3, sd: 1.5}}
        lag: {{dist: gamma, mean: wait, sd: 2, max: 14}}
      reactions:
        infection: {{change: -> infected, rate: "Rt * delayed(infection, generation)", before: seeded * exp(time / 10)}}
      observe:
        cases: {{dist: poisson, mean: "7 * share * delayed(infection, lag)", incomplete: generation}}
        deaths: {{dist: poisson, mean: "0.1 * delayed(infection, lag)", over: 7}}
      outputs: {{infections: infection, reproduction: Rt, arrivals: "delayed(infection, lag)"}}
      {method}
    data: rows.csv
    prior:
      r0: {{dist: lognormal, log_mean: 0, log_sd: 1}}
      Rt: {{dist: random_walk, first: r0, sd: {sd}, every: 7, scale: log}}
      share: {{dist: dirichlet, concentration: 1, size: weekday}}
      wait: {{dist: uniform, low: 2, high: 6}}
      seeded: {{dist: lognormal, log_mean: 5, log_sd: 3}}
"""
SHARES = np.arange(1, 8) / 28


def _renewal_data():
    write_rows(date=dates("2021-03-03", 21), cases=100 + np.arange(21), deaths=np.tile([np.nan] * 6 + [70], 3))


def _expected(reproduction, seeded):
    earlier = seeded * 10 * np.diff(np.exp(np.arange(-41, 0) / 10))  # the state starts at -1
    infections = renewal(reproduction, chances(stats.gamma(4, scale=0.75)), earlier)
    return infections[40:], np.convolve(infections, chances(stats.gamma(4), last=14))[40:61]


def test_a_renewal_model_has_the_likelihood_and_gradient_of_its_recursion():
    _renewal_data()
    experiment = experiment_of(RENEWAL.format(method="method: ode", sd=0.2))
    theta = theta_at(experiment, r0=1.4, Rt=[1.4, 0.9, 1.2], share=SHARES, wait=4, seeded=150)
    path, (infections, arrivals) = path_of(experiment, theta), _expected(np.repeat([1.4, 0.9, 1.2], 7), 150)
    np.testing.assert_allclose(path["infections"], infections, rtol=1e-8)
    np.testing.assert_allclose(path["arrivals"], arrivals, rtol=1e-8)
    np.testing.assert_allclose(path["reproduction"], np.repeat([1.4, 0.9, 1.2], 7))
    reported = np.append(chances(stats.gamma(4, scale=0.75)).cumsum(), np.ones(21))[:21][::-1]
    cases = 7 * np.tile(np.roll(SHARES, -2), 3) * arrivals * reported  # the first row is on a Wednesday
    expected = stats.poisson.logpmf(100 + np.arange(21), cases).sum()
    expected += stats.poisson.logpmf(70, 0.1 * arrivals.reshape(3, 7).sum(axis=1)).sum()
    assert log_likelihood(experiment, theta) == pytest.approx(expected, rel=1e-7)
    gradient = np.zeros(len(theta))
    experiment.model.call(protocol.GRADIENT, theta, gradient, 0, 0)
    rises = [
        log_likelihood(experiment, theta + d) - log_likelihood(experiment, theta - d) for d in 1e-6 * np.diag(theta)
    ]
    np.testing.assert_allclose(gradient * theta, np.array(rises) / 2e-6, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("method", ["method: exact", "max_dt: 0.5"])
def test_random_methods_have_the_recursion_for_their_mean(method):
    _renewal_data()
    experiment = experiment_of(RENEWAL.format(method=method, sd=1e-9), "pmmh")
    theta = theta_at(experiment, r0=1.2, share=SHARES, wait=4, seeded=300)
    paths, (infections, arrivals) = [path_of(experiment, theta, key) for key in range(200)], _expected([1.2] * 21, 300)
    assert_mean([path["infections"][-1] for path in paths], infections[-1])
    assert_mean([path["deaths"][-1] for path in paths], 0.1 * arrivals[-7:].sum())
    assert np.isnan(paths[0]["deaths"]).sum() == 18


def test_a_row_has_all_that_arrived_since_the_row_before_in_each_group_and_unit():
    write_rows(town=["a"] * 3 + ["b"] * 2, time=[0, 2, 7, 3, 4], y=[0] * 5)
    experiment = experiment_of("""
        model:
          groups: {age: [young, old]}
          compartments: {C: 0}
          delays: {lag: {dist: exponential, mean: [1, 2]}}
          reactions: {onset: {change: -> C, rate: "[1, 10] * time", before: 5}}
          observe: {y: "sum(delayed(onset, lag))"}
          outputs: {late: "delayed(onset, lag)"}
          method: ode
        data: {file: rows.csv, unit: town, start: 0}
    """)
    path, expected = path_of(experiment), []
    for factor, mean in ((1, 1), (10, 2)):
        counts = np.append([5] * 30, factor * (np.arange(7) + 0.5))
        totals = np.append(0, np.convolve(counts, chances(stats.expon(scale=mean)))[30:37].cumsum())
        expected.append(totals[[0, 2, 7, 3, 4]] - totals[[0, 0, 2, 0, 3]])
    np.testing.assert_allclose([path["late[young]"], path["late[old]"]], expected, rtol=1e-7)
    np.testing.assert_allclose(path["y"], np.sum(expected, axis=0), rtol=1e-7)


@pytest.mark.parametrize(
    ("delay", "step", "message"),
    [
        ("{dist: gamma, mean: 20, sd: 2, max: 16}", 1, r"lag.max: only \d% of this delay has passed"),
        ("{dist: gamma, mean: 2}", 1, "give `mean` and `sd`, or `shape` and `rate`"),
        ("{dist: gama, mean: 2, sd: 1}", 1, "Did you mean 'gamma'"),
        ("{dist: gamma, mean: 2, sd: -1}", 1, "lag.sd: should be above 0"),
        ("{dist: exponential, mean: C}", 1, "'C' can change with time"),
        ("{dist: exponential, mean: 1000}", 1, "more than 1,000 steps"),
        ("{table: [0.5, 0.2]}", 1, "adds up to 0.7"),
        ("{sum: [lag]}", 1, "delays.lag: this is defined in a cycle"),
        ("3", 1, "write a delay as"),
        ("{table: [0.5, 0.5]}", 2, "whole steps of 2, but the row at 1 lies"),
    ],
)
def test_a_bad_delay_is_refused_with_its_cause(delay, step, message):
    write_rows(time=[1, 2, 3], y=[0] * 3)
    with pytest.raises(InputError, match=message):
        experiment_of(PULSE.format(delay=delay, step=step))


def test_a_cut_that_loses_much_of_a_delay_gets_a_warning():
    write_rows(time=[1, 2, 3], y=[0] * 3)
    warnings = experiment_of(PULSE.format(delay="{dist: exponential, mean: 5, max: 6}", step=1)).table.warnings
    assert [each for each in warnings if "only 73% of this delay" in each]


def test_a_users_own_names_win():
    write_rows(time=[1, 2], y=[0, 0])
    experiment = experiment_of("""
        model:
          compartments: {C: 0}
          delays: 2
          outputs: 3
          delayed: 5
          delay_step: 7
          reactions: {onset: -> C at delays * outputs * delayed * delay_step}
          observe: {y: onset}
          method: ode
    """)
    np.testing.assert_allclose(path_of(experiment)["y"], 210)


@pytest.mark.parametrize("table", [[0.2, 0.3, 0.5], [0.05] * 20])
@pytest.mark.parametrize(("gap", "over"), [(7, ""), (1, ", over: 7"), (1, ", over: last")])
@pytest.mark.parametrize(("count", "lag"), [("onset", [1]), ("delayed(onset, lag)", [0.4, 0.6])])
def test_each_step_of_an_incomplete_count_has_its_own_share(table, gap, over, count, lag):
    times = np.arange(gap, 22, gap)
    write_rows(time=times, y=np.where(times % 7, np.nan, 90))
    experiment = experiment_of(f"""
        model:
          compartments: {{C: 0}}
          delays: {{late: {{table: {table}}}, lag: {{table: [0.4, 0.6]}}}}
          reactions: {{onset: -> C at exp(time / 5)}}
          observe: {{y: {{dist: poisson, mean: "{count}", incomplete: late{over}}}}}
          outputs: {{arrivals: "delayed(onset, lag)"}}
          method: ode
    """)
    daily = np.convolve(5 * np.diff(np.exp(np.arange(22) / 5)), lag)[:21]
    reported = daily * np.append(np.cumsum(table), np.ones(21))[:21][::-1]
    expected = stats.poisson.logpmf(90, reported.reshape(3, 7).sum(axis=1)).sum()
    assert log_likelihood(experiment, theta_at(experiment)) == pytest.approx(expected, rel=1e-5)


def test_values_in_the_spec_take_a_start_and_a_unit_of_time():
    spec = """
        model:
          compartments: {{C: 0}}
          reactions: {{onset: -> C at 3}}
          observe: {{y: {{dist: poisson, mean: C}}}}
          method: ode
        data: {{date: [2024-01-15, 2024-01-22], y: [0, 0], {}}}
    """
    experiment = experiment_of(spec.format("start: 2024-01-01, time_unit: week"))
    np.testing.assert_allclose(path_of(experiment)["C"], [6, 9])
    with pytest.raises(InputError, match="take only the options `start`"):
        experiment_of(spec.format("until: 2024-01-15"))


def test_a_short_last_count_casts_no_doubt_on_the_others():
    write_rows(time=[7, 14, 17], y=[20, 20, 9])
    experiment = experiment_of("""
        model:
          compartments: {C: 0}
          reactions: {onset: -> C at 3}
          observe: {y: {dist: poisson, mean: onset}}
          method: ode
    """)
    definition = experiment.model.definition
    assert not list(doubts_of_counts(definition.schedule, definition.outcome, ""))
