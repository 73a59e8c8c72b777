"""SReach's and ProbReach's random variables have the laws that the model declares."""

import math
import re
from pathlib import Path

import pytest
from exports.drh_reader import Automaton, evaluator
from scipy import integrate, stats

import circuitlang

LAWS = {
    "uniform(1, 10)": stats.uniform(1, 9),
    "uniform(-2, 1/3)": stats.uniform(-2, 7 / 3),
    "loguniform(0.1, 10)": stats.loguniform(0.1, 10),
    "normal(20, 1)": stats.norm(20, 1),
    "normal(0, 2)": stats.norm(0, 2),
    "lognormal(2, 0.3)": stats.lognorm(0.3, scale=2),
    "normal(5, 1.747, low = 0)": stats.truncnorm(-5 / 1.747, math.inf, 5, 1.747),
    "normal(0, 1, low = 6, high = 7)": stats.truncnorm(6, 7),
}


def exported(law, to):
    text = f"model m\nparam a ~ {law}\nstate x = a\nx' = a\nhorizon 1\nproperty p: x at 1 > 1"
    return circuitlang.export(circuitlang.loads(text), to=to).text


def value_at_rank(text, rank):
    """The parameter, read off x(1) = 2a, when SReach's one draw has this rank."""
    [(kind, first, second, _)] = Automaton(text).draws
    draw = stats.norm(first, second) if kind == "N" else stats.uniform(first, second - first)
    return Automaton(text, [draw.ppf(rank)]).run().values["x"] / 2


@pytest.mark.parametrize("law", LAWS)
def test_sreach_draws_have_the_quantiles_of_the_law(law):
    text = exported(law, "sreach")
    for rank in (0.001, 0.3, 0.5, 0.98):
        assert LAWS[law].cdf(value_at_rank(text, rank)) == pytest.approx(rank, abs=2e-5)


def test_a_cut_off_lognormal_is_exact_too():
    whole, text = stats.lognorm(0.3, scale=2), exported("lognormal(2, 0.3, high = 2.5)", "sreach")
    assert whole.cdf(value_at_rank(text, 0.9)) / whole.cdf(2.5) == pytest.approx(0.9, abs=2e-5)


@pytest.mark.parametrize("rank", [0, 1])
def test_the_extreme_draws_stay_inside_the_limits_and_the_ranges(rank):
    assert 0 < value_at_rank(exported("normal(5, 1.747, low = 0)", "sreach"), rank) < 15


def test_the_normal_population_runs_as_the_simulator_does(cli):
    cli("export tap_withdrawal --to sreach --scenario normal --property REV -o tap.pdrh")
    assert Path("tap.test").read_text() == "BEST 0.05 0.95 1 1\n"
    text = Path("tap.pdrh").read_text()
    assert "sreach_sq tap.test tap.pdrh dReach 3 0.001" in text
    draws = range(150_000, 950_000, 100_000)
    values = Automaton(text, draws).run().values
    drawn = {name.replace("_", ".", 1): f"{v} nS" for name, v in values.items() if name.endswith("_g_gap")}
    assert len(drawn) == len(draws)
    simulated = circuitlang.simulate("tap_withdrawal", set=drawn, at="40 ms")
    assert values["sigma2"] == pytest.approx(1000 * simulated.values["drive"][0], abs=1e-4)


@pytest.mark.parametrize("law", [law for law in LAWS if "low" in law])
def test_probreach_gets_the_density_of_a_cut_off_normal(law):
    [arguments] = re.findall(r"(?m)^dist_pdf\((.*)\) a;", exported(law, "probreach"))
    density, low, high, start = map(evaluator, arguments.split(", "))
    ends = low({}), high({})
    assert LAWS[law].cdf(ends) == pytest.approx([0, 1], abs=1e-14)
    assert integrate.quad(lambda a: density({"a": a}), *ends)[0] == pytest.approx(1)
    assert density({"a": start({}) + 0.1}) == pytest.approx(LAWS[law].pdf(start({}) + 0.1))


def test_probreach_has_its_own_dialect():
    model = circuitlang.loads(
        """model m
        param a ~ normal(-1, 0.1); param b ~ lognormal(1, 0.1); param pha in [1/3, 1]
        state x ~ uniform(0, 1)
        x' = a*tanh(x) - b*pha*x
        horizon 1
        property p: always x < 2"""
    )
    text = re.sub(r" *//.*", "", circuitlang.export(model, to="probreach").text)
    declared = {"dist_normal((-1), 0.1) a;", "dist_normal(0, 0.1) log_b;", "dist_uniform(0, 1) x_0;"}
    assert declared | {"[(1 / 3), 1] v_pha_;"} <= set(text.splitlines())
    rates = dict(re.findall(r"d/dt\[(\w+)\] = (.*);", text))
    assert list(rates) == ["x", "tau"]
    assert "tanh" not in text
    point = {"a": -1, "log_b": math.log(2), "v_pha_": 0.5, "x": 0.3}
    assert evaluator(rates["x"])(point) == pytest.approx(-math.tanh(0.3) - 0.3)
