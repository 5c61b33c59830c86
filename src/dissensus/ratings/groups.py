"""One name for each group, however it was spelled."""

import unicodedata
from collections.abc import Sequence

import numpy as np

from dissensus.arrays import IntArray, TextArray
from dissensus.errors import InputError, listing
from dissensus.ratings import names
from dissensus.ratings.reading import Reading

UNKNOWN = frozenset({"", "n/a", "nan", "null", "none", "unknown", "#n/a", "?", "-"})  # not NA, which is Namibia
_ALIASES = {  # everyday names that ISO 3166 lacks
    "uk": "GB",
    "greatbritain": "GB",
    "britain": "GB",
    "russia": "RU",
    "korea": "KR",
    "turkey": "TR",
    "thenetherlands": "NL",
    "holland": "NL",
    "uae": "AE",
    "ivorycoast": "CI",
    "macedonia": "MK",
    "palestine": "PS",
}
_MIN_COUNTRY_SHARE = 0.75  # of the labels. A lab's initials may be a country's code by chance


def country_code(name: str) -> str | None:
    """The ISO 3166 code of a country's name or code.

    >>> [country_code(name) for name in ("U.S.", "USA", "United States", "NA", "Intel")]
    ['US', 'US', 'US', 'NA', None]
    """
    import pycountry

    key = names.key(name)
    for spelling in (_ALIASES.get(key, name), key):
        if spelling.isdigit():  # ISO 3166 has numeric codes too, but group 4 is not Afghanistan
            return None
        try:
            return str(pycountry.countries.lookup(spelling).alpha_2)
        except LookupError:
            continue
    return None


def _plain_spelling(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def find_group(name: str, groups: Sequence[str]) -> int:
    """The index of the group that a user means: by its exact name, else in any letter case, else as a country."""
    for normalise in (str, _plain_spelling, country_code):
        wanted = normalise(name)
        if wanted is None:
            continue
        known = [normalise(group) for group in groups]
        if wanted in known:
            return known.index(wanted)
    raise InputError(f"Unknown group '{name}'. The known groups are: {listing(groups, 100)}.")


def unify_groups(labels: TextArray, sizes: IntArray, reading: Reading) -> tuple[TextArray, IntArray]:
    """Merge the labels that spell one group, such as US and United States.

    Args:
        labels: The distinct texts of the group column.
        sizes: The number of ratings under each label.
        reading: It gets a note for each merge.

    Returns:
        The groups, each under its most used spelling, and every label's index among them (-1 if unknown).
    """
    known = [label for label in labels if label.casefold() not in UNKNOWN]
    if not known:
        raise InputError(f"No rating has a known group in {reading.columns.get('group')}.")
    codes = {label: country_code(label) for label in known}
    are_countries = _are_countries(reading.columns.get("group", ""), codes)

    members_of: dict[str, list[int]] = {}
    for index, label in enumerate(labels):
        if label in codes:
            code = codes[label] if are_countries else None
            identity = code or _plain_spelling(label)
            members_of.setdefault(identity, []).append(index)

    groups: list[str] = []
    group_of_label = np.full(len(labels), -1)
    for members in members_of.values():
        most_used = max(members, key=lambda member: sizes[member])
        group_of_label[members] = len(groups)
        groups.append(labels[most_used])
        if len(members) > 1:
            reading.notes.append(f"{listing(labels[members])} are one group, {groups[-1]}.")

    if "NA" in known:
        reading.notes.append("The group NA is Namibia." if are_countries else "NA is a group, not a missing one.")
    ungrouped = int(sizes[group_of_label < 0].sum())
    if ungrouped:
        reading.warnings.append(f"{ungrouped:,} ratings have no known group, and count only in the pooled results.")
    return np.array(groups, dtype=object), group_of_label


def _are_countries(column: str, codes: dict[str, str | None]) -> bool:
    """Whether the column's name says so, or most of its labels have a country's code."""
    if names.key(column) in names.COUNTRY:
        return True
    recognised = [code for code in codes.values() if code]
    return len(recognised) > _MIN_COUNTRY_SHARE * len(codes)
