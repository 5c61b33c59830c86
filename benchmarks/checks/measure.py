"""What a check is, and how its runs become a rate."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

ALPHA = 0.05  # a p-value up to this counts as a finding

# The kinds of rate, and the range in which each should lie
ALARMS = "false alarms"
COVERAGE = "coverage"
FOUND = "found"
RANGES = {
    ALARMS: (0, 0.08),
    COVERAGE: (0.92, 0.98),
    FOUND: (0.8, 1),
}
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
        outcomes = [self.run(rng, self.design) for rng in generators(runs)]
        warned = np.mean([outcome.warned for outcome in outcomes])
        rows = []
        for result, kind in outcomes[0].events:
            events = [outcome.events[result, kind] for outcome in outcomes]
            rate, standard_error = _rate(events)
            rows.append(
                {
                    "result": result,
                    "kind": kind,
                    "design": str(self.design),
                    "runs": runs,
                    "rate": rate,
                    "se": standard_error,
                    "warned": warned,
                }
            )
        return pd.DataFrame(rows)

    def settle(self) -> pd.DataFrame:
        """As `measure`, with four times the runs if a rate misses its range by no more than chance would."""
        rates = self.measure()
        clear_misses = misses(rates, slack=2)
        if len(misses(rates)) > len(clear_misses):
            return self.measure(4 * self.runs)
        return rates


def checks_of(run: Callable[..., Outcome], designs: Iterable[object], runs: int) -> list[Check]:
    """The same check on each of several designs."""
    return [Check(run, design, runs) for design in designs]


def generators(runs: int) -> Iterator[np.random.Generator]:
    """A random generator for each run, seeded with the run's number."""
    return map(np.random.default_rng, range(runs))


def _rate(events: list) -> tuple[float, float]:
    """The rate over all runs, and its standard error. Events of one run need not be independent."""
    by_run = [np.ravel(each) for each in events]
    hits = np.array([each.sum() for each in by_run])
    sizes = np.array([each.size for each in by_run])
    rate = hits.sum() / sizes.sum()
    residuals = hits - rate * sizes
    return rate, np.linalg.norm(residuals) / sizes.sum()


def misses(rates: pd.DataFrame, slack: float = 0) -> pd.DataFrame:
    """The rates that lie outside their range by over `slack` standard errors, where the product does not warn."""
    ranges = [RANGES[kind] for kind in rates["kind"]]
    low, high = np.array(ranges).T
    margin = slack * rates["se"]
    within = rates["rate"].round(9).between(low - margin, high + margin)
    trusted = rates["warned"] < WARNED
    return rates[trusted & ~within]


def inside(truth: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.asarray((low <= truth) & (truth <= high))
