import numpy as np
import pytest

from abcsmc.errors import SpecError
from abcsmc.expressions.graph import symbol
from abcsmc.models.reactions.description import conserved_sums, describe
from tests.support.networks import network_of, rates_at

SIR = """
    compartments: {S: N - I, I: 1, R: 0}
    reactions:
      infection: S + I -> 2 I at 2 * S * I / N
      recovery: I -> R at I
    N: 10
"""
AGES = {"age": ["young", "old"]}


def rate_of(expression, **changes):
    network = network_of("compartments: {X: 1}", reactions={"r": f"-> X at {expression}"}, **changes)
    return rates_at(network, [3])["r"]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("2 * X^2", 18),
        ("-X^2 + 10", 1),
        ("2^-1", 0.5),
        ("1 < X < 3", 0),
        ("1 < X <= 3 and not X == 2", 1),
        ("X > 5 or 0", 0),
        ("where(X > 2, 7, 1 / 0)", 7),
        ("mod(-X, 5) + 7 % X", 3),
        ("floor(X / 2) + round(X / 2) + ceil(0.1)", 4),
        ("sin(pi / 2) + cos(0) + min(X, 1) + max(X, 1)", 6),
        ("expit(logit(1 / X))", 1 / 3),
        ("sum([1, 2, X]) + mean([2, 4]) + [5, 6][1]", 15),
        ("X \u00d7 2 \u2212 1", 5),
    ],
)
def test_expressions(expression, value):
    assert rate_of(expression) == pytest.approx(value)


def test_names_that_python_keeps_for_itself_and_lets_in_any_order():
    assert rate_of("lambda", let={"lambda": "2 * in", "in": "X + min"}, min="half * 2", half=2) == 14


@pytest.mark.parametrize(
    ("change", "net"),
    [("2 A -> B", {0: -2, 1: 1}), ("2A+A->", {0: -3}), ("0 -> 3*B", {1: 3}), ("A + B \u2192 2 B", {0: -1, 1: 1})],
)
def test_changes(change, net):
    assert network_of("compartments: {A: 1, B: 1}", reactions={"r": f"{change} at 1"}).reactions[0].change == net


def test_groups_agree_with_numpy():
    rng = np.random.default_rng(1)
    contact, mixing, sizes = rng.random((3, 3)), rng.random((2, 2)), rng.random((3, 2))
    network = network_of(
        """
        groups: {age: [0-4, 5-64, 65+], place: [town, country]}
        compartments: {I: 1}
        reactions:
          a: I -> at 2 * contact @ (mixing @ I) * beta
          b: I[0-4] -> I[65+] at sum(I, age) * weight
          c: -> I[65+, town] at (I @ contact)[5-64, country] + contact[0-4, 65+]
        weight: {country: 5, town: 7}
        """,
        {"beta": ["country", "town"]},
        contact=contact.tolist(),
        mixing=mixing.tolist(),
    )
    beta = {symbol("parameter", "beta", (i,)): value for i, value in enumerate([10.0, 1.0])}
    rates = rates_at(network, sizes.ravel(), beta)
    expected = [*(2 * contact @ sizes @ mixing.T * [1, 10]).ravel(), *sizes.sum(axis=0) * [7, 5]]
    np.testing.assert_allclose(list(rates.values()), [*expected, (contact.T @ sizes)[1, 1] + contact[0, 2]])
    assert list(rates)[5:] == ["a[65+,country]", "b[town]", "b[country]", "c"]
    assert network.reactions[7].change == {1: -1, 5: 1}


def test_only_observed_reactions_are_counted():
    network = network_of(SIR, groups=AGES, let={"new": "infection[old]"}, observe={"cases": "new"})
    assert [part.label for part in network.state][-2:] == ["R[old]", "infection[old]"]


def recovery(text):
    return {"reactions": {"infection": "S -> I at S / N", "recovery": text}}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        (recovery("I -> R at gama * I"), "reactions.recovery", "'gama' is not a compartment"),
        (recovery("I -> R at n * I"), "reactions.recovery", "Did you mean 'N'"),
        (recovery("I -> R at sin(t) * I"), "reactions.recovery", "Did you mean 'time'"),
        (recovery("I -> D at I"), "reactions.recovery", "'D' is not under `compartments`"),
        (recovery("I -> R"), "reactions.recovery", "CHANGE at RATE"),
        (recovery("I <- R at I"), "reactions.recovery", "one arrow"),
        (recovery("0.5 I -> R at I"), "reactions.recovery", "whole numbers"),
        (recovery("I -> R at 2 I"), "reactions.recovery", "Write * for a product"),
        (recovery("I -> R at infection"), "reactions.recovery", "only `observe`"),
        (recovery("I -> R at I.real"), "reactions.recovery", "not allowed"),
        (recovery("I -> R at print(1)"), "reactions.recovery", "no function 'print'"),
        (recovery("I -> R at where(I, 1)"), "reactions.recovery", "takes 3 arguments"),
        (recovery("I -> R at " + "-" * 200 + "I"), "reactions.recovery", "deep"),
        (recovery({"change": "I -> R", "rates": 1}), "reactions.recovery.rates", "Did you mean 'rate'"),
        ({"let": {"a": "b + 1", "b": "2 * a"}}, "let.a", "a uses b uses a"),
        ({"let": {"S": "1"}}, "let.S", "the name of a compartment too"),
        ({"compartments": {"S": "N - I", "I": "S", "R": 0}}, "compartments.S", "cycle"),
        ({"compartments": {"S": "min(N", "1)": None}}, "compartments", "in quotes"),
        ({"metod": "ode"}, "metod", "Did you mean `method`"),
        ({"maxdt": 1}, "maxdt", "Did you mean `max_dt`"),
        ({"dt": 1}, "dt", "max_dt"),
        ({"max_dt": "1 - 1"}, "max_dt", "above 0"),
        ({"N": "S + I"}, "N", "belongs under `let`"),
        ({"N": [1, 2]}, "reactions.infection", "a list of 2 does not fit a model without `groups`"),
        ({"groups": AGES, "N": [1, 2, 3]}, "reactions.infection", "a list of 3 does not fit the groups (age has 2)"),
        ({"groups": AGES, "N": [[1, 2], [3, 4]]}, "reactions.infection", "by @"),
        ({"groups": AGES, "N": {"young": 1}}, "N", "one entry for each label"),
        ({"groups": AGES, "observe": {"y": "I"}}, "observe.y", "sum(...)"),
        ({"groups": AGES, "observe": {"y": "I[yong]"}}, "observe.y", "Did you mean 'young'"),
        ({"groups": AGES} | recovery("I[old] -> R[old] at I"), "reactions.recovery", "needs one number"),
        ({"groups": {"age": list(range(600))}}, "", "the limit is 1,000"),
        ({"observe": {"y": {"dist": "poison", "mean": 1}}}, "observe.y.dist", "Did you mean 'poisson'"),
        ({"observe": {"y": {"dist": "normal", "mean": 1}}}, "observe.y", "`sd` is missing"),
        ({"events": [{"at": 1, "set": {"V": 1}}]}, "events.0.set.V", "not under `compartments`"),
        ({"events": [{"at": "I", "set": {"S": 1}}]}, "events.0.at", "must be fixed"),
    ],
)
def test_mistakes_are_named(changes, key, words):
    with pytest.raises(SpecError) as caught:
        network_of(SIR, **changes)
    assert caught.value.key == f"model.{key}".strip(".")
    assert words in caught.value.problem


def test_any_text_is_parsed_or_refused():
    rng, parsed = np.random.default_rng(2), 0
    pieces = [
        *[
            "S",
            "I",
            "N",
            "m",
            "1",
            "2.5",
            "1e999",
            "+",
            "-",
            "*",
            "/",
            "^",
            "@",
            "(",
            ")",
            "[",
            "]",
            ",",
            "<",
            "and",
            "not",
            "sum(",
            "where(",
            "[old]",
            "[0]",
            "->",
            "at",
            "'",
            "\\",
        ],
        " ",
    ]
    for _ in range(600):
        text = "".join(rng.choice(pieces, rng.integers(1, 6)))
        try:
            network_of(SIR, groups=AGES, m=[[1, 2], [3, 4]], let={"used": "m"}, **recovery(f"I -> R at {text}"))
            parsed += 1
        except SpecError as error:
            assert error.key == "model.reactions.recovery"
    assert parsed > 20


def test_equations():
    lines = [line.strip() for line in describe(network_of(SIR))]
    assert "dI/dt = 2 * S * I / N - I" in lines
    assert "dS/dt = -2 * S * I / N" in lines
    assert lines[-1] == "conserved: S + I + R"


def test_an_enzyme_conserves_two_totals():
    network = network_of("""
        compartments: {E: 1, S: 1, C: 0, P: 0}
        reactions: {bind: E + S -> C at E * S, free: C -> E + S at C, make: C -> E + P at C}
    """)
    assert list(describe(network))[-1] == "conserved: E + C; S + C + P"


def test_conserved_sums_span_the_null_space():
    rng = np.random.default_rng(3)
    for _ in range(50):
        sides = rng.integers(0, 3, (rng.integers(1, 7), 2, 6)) * (rng.random((1, 2, 6)) < 0.7)
        sides[:, 0, 0] = 1
        texts = [" -> ".join(" + ".join(f"{n} X{i}" for i, n in enumerate(side) if n) for side in r) for r in sides]
        reactions = {f"r{j}": f"{text} at 1" for j, text in enumerate(texts)}
        network = network_of("{}", compartments={f"X{i}": 1 for i in range(6)}, reactions=reactions)
        changes = sides[:, 1] - sides[:, 0]
        sums = np.array([[weights.get(i, 0) for i in range(6)] for weights in conserved_sums(network)]).reshape(-1, 6)
        assert not (changes @ sums.T).any()
        assert len(sums) == 6 - np.linalg.matrix_rank(changes) == (np.linalg.matrix_rank(sums) if len(sums) else 0)


def test_a_label_of_the_second_group_does_not_choose_a_row_of_the_first():
    given = {"groups": AGES | {"place": ["town", "country"]}, "N": [[1, 2], [3, 4]]}
    labelled = {"young": {"town": 1, "country": 2}, "old": {"town": 3, "country": 4}}

    def rate(expression, **changes):
        reactions = {"r": f"-> X[old, town] at {expression}"}
        return rates_at(network_of("compartments: {X: 1}", reactions=reactions, **given | changes), [0] * 4)["r"]

    assert rate("N[old, town]") == rate("N[town, old]", N=labelled) == 3
    with pytest.raises(SpecError, match="a row or a column"):
        rate("sum(N[town])")
