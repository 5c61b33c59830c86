"""Run every test where there is nothing to find and where there is, and every interval on simulated truth."""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")  # the checks run side by side

import sys
from multiprocessing import Pool

import pandas as pd

from dissensus.text import markdown

from checks import distributions, groups, models, raters, real, vos
from checks.measure import WARNED, Check, misses
from checks.panels import FULL_8, FULL_24, FULL_200, SPARSE_8, SPARSE_30
from timing import arguments

SIMULATED_PANELS = [  # the design, how far the stimuli's SDs differ, and the runs
    (FULL_24, 0, 100),
    (FULL_24, 0.25, 100),
    (FULL_200, 0.25, 100),
    (SPARSE_8, 0.4, 8),
]


def measure(checks, only):
    """Every rate of the checks that `only` names, or of all. None if it names none of them."""
    if only:
        names = only.split(",")
        checks = [check for check in checks if check.run.__name__ in names]
    tables = []
    with Pool() as pool:
        for table in pool.imap(Check.settle, checks):
            lines = table.round(3).to_string(header=False, index=False)
            print(lines, file=sys.stderr, flush=True)
            tables.append(table)
    if not tables:
        return None
    return pd.concat(tables, ignore_index=True)


def summarised(rates):
    """One row for each result: its range over the designs, and those designs in which the product warns."""
    by_result = rates.groupby(["result", "kind"], sort=False)
    return by_result.apply(_summary_row).reset_index()


def _summary_row(designs):
    trusted = designs[designs["warned"] < WARNED]
    warned = designs[designs["warned"] >= WARNED]
    lowest = _percent(trusted["rate"].min())
    highest = _percent(trusted["rate"].max())
    with_warning = [f"{_percent(row.rate)} ({row.design})" for row in warned.itertuples()]
    return pd.Series(
        {
            "Designs": len(trusted),
            "Rate (%)": lowest if lowest == highest else f"{lowest} to {highest}",
            "With a warning": "; ".join(with_warning),
        }
    )


def _percent(rate):
    return f"{100 * rate:.0f}"


def recovered_mos():
    for design in (SPARSE_8, SPARSE_30, FULL_8, FULL_24):
        ours, standard = raters.errors_beside_the_mos(design, runs=20)
        print(f"Error over the MOS's, {design}: recovered_mos {ours:.2f}, the standard's fit {standard:.2f}")


def new_panels(folder):
    """How often a second panel gives the label HVOS too, beside what the first panel's probabilities promise."""
    panels = {}
    for design, unlike, runs in SIMULATED_PANELS:
        name = f"Simulated, {design}, SDs differ by {unlike:.0%}"
        panels[name] = vos.two_simulated_panels(design, unlike, runs)
    for name in ("AVT", "OASIS"):
        panels[f"{name}, real halves"] = real.two_real_panels(real.Study(folder, name), runs=30)

    means = {}
    for name, stimuli in panels.items():
        about_090 = stimuli["p_hvos"].between(0.85, 0.95)
        means[name] = stimuli[about_090].mean()
    table = pd.DataFrame(means).T
    print("Where p_hvos is about 0.9:")
    print(markdown(table.round(2).reset_index()))

    together = pd.concat(panels.values())
    promised = pd.cut(together["p_hvos_new_panel"], [0, 0.2, 0.4, 0.6, 0.8, 1])
    bins = together.groupby(promised, observed=True)
    table = bins[["p_hvos_new_panel", "returned"]].mean()
    table["stimuli"] = bins.size()
    print(markdown(table.round(2)))


def oasis_pilots(folder):
    study = real.Study(folder, "OASIS")
    raters_a_half, predicted, measured = real.pilots(study, raters=25, runs=100)
    error = (predicted - measured).abs()
    table = pd.DataFrame({"measured": measured, "predicted": predicted.mean(), "SD": predicted.std()})
    table["within 0.07"] = (error <= 0.07).mean()
    print(f"OASIS, from 25 raters an image to {raters_a_half}:")
    print(markdown(table.round(3).reset_index()))


def main():
    given = arguments(__doc__, only="the checks to run, such as thresholds,flags", out="a CSV file for every rate")
    checks = [
        *groups.CHECKS,
        *real.checks(given.data),
        *raters.CHECKS,
        *vos.CHECKS,
        *distributions.CHECKS,
        *models.CHECKS,
    ]
    rates = measure(checks, given.only)
    if rates is not None:
        print(markdown(summarised(rates)))
        print("Outside their range, with no warning:")
        print(misses(rates).round(3).to_string(index=False))
        if given.out:
            rates.to_csv(given.out, index=False)
    if rates is None or not given.only:
        recovered_mos()
        new_panels(given.data)
        oasis_pilots(given.data)


if __name__ == "__main__":
    main()
