"""What a check is, and how its runs become a rate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

ALARMS = "false alarms"
COVERAGE = "coverage"
FOUND = "found"
RANGES = {ALARMS: (0, 0.08), COVERAGE: (0.92, 0.98), FOUND: (0.8, 1)}
WARNED = 0.9  # a design counts as warned of if so many of its runs were


@dataclass
class Outcome:
    """One simulated study: for each (result, kind), where the event happened."""

    events: dict[tuple[str, str], np.ndarray | bool]
    warned: bool = False  # that these results are not to be trusted


@dataclass(frozen=True)
class Check:
    """`run` takes a random generator and the design."""

    run: Callable[..., Outcome]
    design: object
    runs: int

    def measure(self, runs: int | None = None) -> pd.DataFrame:
        """One row for each result, with its rate and that rate's standard error."""
        runs = runs or self.runs
        outcomes = [self.run(np.random.default_rng(seed), self.design) for seed in range(runs)]
        rows = []
        for result, kind in outcomes[0].events:
            events = [np.ravel(outcome.events[result, kind]) for outcome in outcomes]
            hits = np.array([each.sum() for each in events])
            sizes = np.array([each.size for each in events])
            rate = hits.sum() / sizes.sum()
            rows.append(
                {
                    "result": result,
                    "kind": kind,
                    "design": str(self.design),
                    "runs": runs,
                    "rate": rate,
                    "se": np.linalg.norm(hits - rate * sizes) / sizes.sum(),
                    "warned": np.mean([outcome.warned for outcome in outcomes]),
                }
            )
        return pd.DataFrame(rows)

    def settle(self) -> pd.DataFrame:
        """As `measure`, with four times the runs if a rate misses its range by no more than chance would."""
        rates = self.measure()
        if len(misses(rates)) > len(misses(rates, slack=2)):
            return self.measure(4 * self.runs)
        return rates


def misses(rates: pd.DataFrame, slack: float = 0) -> pd.DataFrame:
    """The rates that lie outside their range by over `slack` standard errors, where the product does not warn."""
    low, high = np.array([RANGES[kind] for kind in rates["kind"]]).T
    within = rates["rate"].round(9).between(low - slack * rates["se"], high + slack * rates["se"])
    return rates[~within & (rates["warned"] < WARNED)]


def inside(truth: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.asarray((low <= truth) & (truth <= high))
