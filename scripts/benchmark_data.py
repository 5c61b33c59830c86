"""Build the data folder of the tests and benchmarks from the published studies.

    python scripts/benchmark_data.py DOWNLOADS DATA [--only NAME...]

A published file that is already in DOWNLOADS is used. A missing one is fetched, or the script says where to get it.
The paintings are put together by hand: the script says from where, and in what layout.
A study that is already in DATA is checked, and never replaced. The status is 0 only if every study is there and has
the counts and the mean of the copy that our figures were measured on.

The script has not been run against the real servers. Beside each study's terms it prints what is unverified.
"""

import argparse
import sys
from pathlib import Path

from dissensus.files import atomic

from public_data import avt, bass, ccriq, copies, live, oasis, paintings, vcc2020
from public_data.downloads import Downloads, UnavailableError
from public_data.study import Study

STUDIES = [
    live.STUDY,
    avt.STUDY,
    oasis.STUDY,
    paintings.STUDY,
    bass.STUDY,
    copies.KONIQ,
    copies.GSD_PAPER,
    ccriq.STUDY,
    vcc2020.STUDY,
    copies.AS_SAVED,
]


def provide(study: Study, downloads: Downloads, data: Path) -> str:
    """Build a study unless it exists, check it, and return the outcome in a few words."""
    print(f"\n{study.name}: {study.credit}")
    print(f"  Terms: {study.terms}")
    print(f"  Unverified: {study.unverified}", flush=True)

    place = data / study.path
    if place.exists():
        print(f"  {place} exists, and is left as it is. Delete it to build it anew.")
    else:
        try:
            with atomic(place) as scratch:
                study.build(downloads, scratch)
        except UnavailableError as error:
            print(f"  {error}")
            return "not built"
        except Exception as error:  # a damaged or changed download can fail in any way, and the others should go on
            print(f"  It could not be built: {type(error).__name__}: {error}")
            print(f"  If one of its files in {downloads.folder} is damaged, delete that file and run this again.")
            return "not built"
        print(f"  Wrote {place}")

    differences = study.differences(data)
    for difference in differences:
        print(f"  {difference}")
    return "differs from ours" if differences else "ready"


def main(arguments: list[str] | None = None) -> int:
    names = [study.name for study in STUDIES]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("downloads", type=Path, metavar="DOWNLOADS", help="where the published files are kept")
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder to build")
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME", help=", ".join(names))
    given = parser.parse_args(arguments)

    downloads = Downloads(given.downloads.expanduser())
    outcomes = {}
    for study in STUDIES:
        if study.name in given.only:
            outcomes[study.name] = provide(study, downloads, given.data.expanduser())

    print()
    for name, outcome in outcomes.items():
        print(f"{name:<16}{outcome}")
    all_ready = set(outcomes.values()) == {"ready"}
    return 0 if all_ready else 1


if __name__ == "__main__":
    sys.exit(main())
