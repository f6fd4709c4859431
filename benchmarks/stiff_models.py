"""Two stiff models, in words that abcsmc and Antimony both read. The peer imports this too."""

from typing import NamedTuple

RELATIVE_TOLERANCE = 1e-7


class StiffModel(NamedTuple):
    first: dict[str, float]
    reactions: list[tuple[str, str]]
    """Each as its change and its rate."""
    point: dict[str, float]
    observed: dict[str, str]
    times: list[float]
    noise_sd: float
    solves: int
    """How many to time together."""


def _enzyme_chain(links):
    """Each enzyme binds its substrate fast and turns it into the next one slowly. Substrates leak back."""
    first, reactions = {"S0": 10.0}, []
    for i in range(links):
        first |= {f"E{i}": 1.0, f"C{i}": 0.0, f"S{i + 1}": 0.0}
        reactions += [
            (f"S{i} + E{i} -> C{i}", f"kon * S{i} * E{i}"),
            (f"C{i} -> S{i} + E{i}", f"koff * C{i}"),
            (f"C{i} -> S{i + 1} + E{i}", f"kcat * C{i}"),
            (f"S{i + 1} -> S{i}", f"kback * S{i + 1}"),
        ]
    point = {"kon": 1000.0, "koff": 1000.0, "kcat": 2.0, "kback": 0.1}
    return StiffModel(first, reactions, point, {"product": f"S{links}"}, [10, 20, 40, 80, 160], 0.1, 10)


def _stat5():
    """The dimers of STAT5A and STAT5B, after Boehm et al. (2014), Journal of Proteome Research 13, 5685-5694.

    The states are amounts. The point is the estimate in the PEtab benchmark collection, rounded.
    """
    volume, total, share, specificity = 1.4, 207.6, 0.693, 0.107
    first = {"A": total * share * volume, "B": total * (1 - share) * volume}
    pairing, reactions = f"1.25e-7 * exp(-decay * time) * phosphorylation / {volume}", []
    for dimer, parts, kind in (("AA", "2 A", "homo"), ("AB", "A + B", "hetero"), ("BB", "2 B", "homo")):
        first |= {dimer: 0.0, f"nuclear_{dimer}": 0.0}
        reactions += [
            (f"{parts} -> {dimer}", f"{pairing} * {dimer[0]} * {dimer[1]}"),
            (f"{dimer} -> nuclear_{dimer}", f"import_{kind} * {dimer}"),
            (f"nuclear_{dimer} -> {parts}", f"export_{kind} * nuclear_{dimer}"),
        ]
    point = {"decay": 0.02698, "phosphorylation": 15_767.0, "import_homo": 97_749.0, "import_hetero": 0.01637}
    point |= {"export_homo": 0.00617, "export_hetero": 1.0007e-5}
    active_a, active_b = f"(AB + 2 * AA * {specificity})", f"(AB + 2 * BB * (1 - {specificity}))"
    all_a, all_b = f"({active_a} + A * {specificity})", f"({active_b} + B * (1 - {specificity}))"
    observed = {
        "pSTAT5A": f"100 * {active_a} / {all_a}",
        "pSTAT5B": f"100 * {active_b} / {all_b}",
        "rSTAT5A": f"100 * {all_a} / ({all_a} + {all_b})",
    }
    times = [2.5, 5, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 160, 200, 240]
    return StiffModel(first, reactions, point, observed, times, 4.0, 200)


MODELS = {"enzyme_chain": _enzyme_chain(40), "boehm": _stat5()}
