"""What a check is, and how its runs become a rate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

ALARMS = "false alarms"
COVERAGE = "coverage"
FOUND = "found"
RANGES = {ALARMS: (0, 0.08), COVERAGE: (0.92, 0.98), FOUND: (0.8, 1)}


@dataclass
class Outcome:
    """One simulated study: for each (result, kind), where the event happened."""

    events: dict[tuple[str, str], np.ndarray | bool]
    warned: bool = False  # that these results are not to be trusted


@dataclass(frozen=True)
class Check:
    """`run` takes a random generator, and the design if there is one."""

    run: Callable[..., Outcome]
    design: object
    runs: int
    options: dict = field(default_factory=dict)

    def measure(self, runs: int | None = None) -> pd.DataFrame:
        """One row for each result, with its rate and that rate's standard error."""
        runs = runs or self.runs
        run = partial(self.run, design=self.design, **self.options)
        outcomes = [run(np.random.default_rng(seed)) for seed in range(runs)]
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


def inside(truth: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.asarray((low <= truth) & (truth <= high))
