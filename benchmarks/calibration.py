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


def measure(checks, only):
    chosen = [check for check in checks if not only or check.run.__name__ in only.split(",")]
    tables = []
    with Pool() as pool:
        for table in pool.imap(Check.settle, chosen):
            print(table.round(3).to_string(header=False, index=False), file=sys.stderr, flush=True)
            tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None


def summarised(rates):
    """One row for each result: its range over the designs, and those designs in which the product warns."""

    def row(designs):
        trusted = designs[designs["warned"] < WARNED]
        warned = designs[designs["warned"] >= WARNED]
        ends = dict.fromkeys(f"{100 * rate:.0f}" for rate in (trusted["rate"].min(), trusted["rate"].max()))
        return pd.Series(
            {
                "Designs": len(trusted),
                "Rate (%)": " to ".join(ends),
                "With a warning": "; ".join(f"{100 * each.rate:.0f} ({each.design})" for each in warned.itertuples()),
            }
        )

    return rates.groupby(["result", "kind"], sort=False).apply(row).reset_index()


def recovered_mos():
    for design in (SPARSE_8, SPARSE_30, FULL_8, FULL_24):
        ours, standard = raters.errors_beside_the_mos(design, 20)
        print(f"Error over the MOS's, {design}: recovered_mos {ours:.2f}, the standard's fit {standard:.2f}")


def new_panels(folder):
    panels = {
        f"Simulated, {design}, SDs differ by {unlike:.0%}": vos.two_simulated_panels(design, unlike, runs)
        for design, unlike, runs in ((FULL_24, 0, 100), (FULL_24, 0.25, 100), (FULL_200, 0.25, 100), (SPARSE_8, 0.4, 8))
    }
    panels |= {f"{name}, real halves": real.two_real_panels(real.Study(folder, name), 30) for name in ("AVT", "OASIS")}
    table = pd.DataFrame({name: found[found["p_hvos"].between(0.85, 0.95)].mean() for name, found in panels.items()})
    print("Where p_hvos is about 0.9:", markdown(table.T.round(2).reset_index()), sep="\n")
    together = pd.concat(panels.values())
    bins = together.groupby(pd.cut(together["p_hvos_new_panel"], [0, 0.2, 0.4, 0.6, 0.8, 1]), observed=True)
    print(markdown(bins[["p_hvos_new_panel", "returned"]].mean().assign(stimuli=bins.size()).round(2)))


def oasis_pilots(folder):
    raters_a_half, predicted, measured = real.pilots(real.Study(folder, "OASIS"), 25, 100)
    table = pd.DataFrame({"measured": measured, "predicted": predicted.mean(), "SD": predicted.std()})
    table["within 0.07"] = ((predicted - measured).abs() <= 0.07).mean()
    print(f"OASIS, from 25 raters an image to {raters_a_half}:", markdown(table.round(3).reset_index()), sep="\n")


def main():
    given = arguments(__doc__, only="the checks to run, such as thresholds,flags", out="a CSV file for every rate")
    every = [*groups.CHECKS, *real.checks(given.data), *raters.CHECKS, *vos.CHECKS, *distributions.CHECKS]
    rates = measure([*every, *models.CHECKS], given.only)
    if rates is not None:
        print(markdown(summarised(rates)))
        print("Outside their range, with no warning:", misses(rates).round(3).to_string(index=False), sep="\n")
        if given.out:
            rates.to_csv(given.out, index=False)
    if rates is None or not given.only:
        recovered_mos()
        new_panels(given.data)
        oasis_pilots(given.data)


if __name__ == "__main__":
    main()
