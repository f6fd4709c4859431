"""Networks under the law of mass action, for Gillespie's method. A reaction is (constant, reactants, products)."""

from typing import NamedTuple


class MassAction(NamedTuple):
    first: dict[str, int]
    reactions: list[tuple[float, list[str], list[str]]]
    until: float

    def counting(self):
        """With a species `Events`, to which every reaction adds one."""
        reactions = [(constant, left, [*right, "Events"]) for constant, left, right in self.reactions]
        return MassAction(self.first | {"Events": 0}, reactions, self.until)


NETWORKS = {
    "An SIR epidemic": MassAction(
        {"S": 499_900, "I": 100, "R": 0}, [(2e-7, ["S", "I"], ["I", "I"]), (0.05, ["I"], ["R"])], 250.0
    ),
    # Vilar, Kueh, Barkai and Leibler (2002), which is also rebop's own benchmark.
    "A circadian clock": MassAction(
        {"Da": 1, "Dr": 1, "Dpa": 0, "Dpr": 0, "Ma": 0, "Mr": 0, "A": 0, "R": 0, "C": 0},
        [
            (1.0, ["Da", "A"], ["Dpa"]),
            (1.0, ["Dr", "A"], ["Dpr"]),
            (50.0, ["Dpa"], ["Da", "A"]),
            (100.0, ["Dpr"], ["Dr", "A"]),
            (50.0, ["Da"], ["Da", "Ma"]),
            (0.01, ["Dr"], ["Dr", "Mr"]),
            (500.0, ["Dpa"], ["Dpa", "Ma"]),
            (50.0, ["Dpr"], ["Dpr", "Mr"]),
            (50.0, ["Ma"], ["Ma", "A"]),
            (5.0, ["Mr"], ["Mr", "R"]),
            (2.0, ["A", "R"], ["C"]),
            (1.0, ["C"], ["R"]),
            (10.0, ["Ma"], []),
            (0.5, ["Mr"], []),
            (1.0, ["A"], []),
            (0.2, ["R"], []),
        ],
        200.0,
    ),
}
