"""Keep personal data in the user's file, and out of every name, table and note that we write."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from dissensus.arrays import TextArray
from dissensus.errors import EMAIL_ADDRESS, InputError, without_addresses
from dissensus.ratings import names
from dissensus.ratings.forms.labels import PERSONAL_MARK
from dissensus.ratings.reading import Reading
from dissensus.ratings.value import Ratings

_LOOSE_EMAIL_ADDRESS = r"[^@\s]@[^@\s]+\.\w"
_IP_ADDRESS = r"(?<![\d.])\d{1,3}(\.\d{1,3}){3}(?![\d.])"
_PERSONAL = re.compile(f"{PERSONAL_MARK}|{_LOOSE_EMAIL_ADDRESS}|{_IP_ADDRESS}")


def numbered_if_personal(raters: TextArray, reading: Reading) -> TextArray:
    """The raters' names, or `rater1`, `rater2` and so on if any name is personal data."""
    if not any(_PERSONAL.search(name) for name in raters):
        return raters
    reading.notes.append("Raters are named by personal data, so they were numbered in order of appearance.")
    if reading.form == "wide":  # its account quotes the raters' names, which head the columns
        reading.columns["rater"] = "numbered"
    numbers = range(1, len(raters) + 1)
    return np.array([f"rater{number}" for number in numbers], dtype=object)


def without_personal_data(ratings: Ratings) -> Ratings:
    """Replace each e-mail address in a name or an attribute by `address1`, `address2` and so on."""
    if all(map(_is_address, ratings.stimuli)):
        raise InputError("The stimuli are named by e-mail addresses, so they seem to be the raters.")
    aliases: dict[str, str] = {}

    def alias(address: re.Match[str]) -> str:
        return aliases.setdefault(address[0], f"address{len(aliases) + 1}")

    def masked(text: str) -> str:
        return EMAIL_ADDRESS.sub(alias, text) if "@" in text else text

    attributes = ratings.attributes.map(masked)
    attributes = attributes.rename(columns=masked).astype(object)
    stimuli = np.array([masked(name) for name in ratings.stimuli], dtype=object)
    groups = np.array([masked(name) for name in ratings.groups], dtype=object)

    reading = ratings.reading
    if aliases:
        note = f"{len(aliases):,} e-mail addresses in names were replaced by numbers."
        reading = replace(reading, notes=[*reading.notes, note])
    reading = _reading_without_addresses(reading)
    return replace(ratings, stimuli=stimuli, groups=groups, attributes=attributes, reading=reading)


def _is_address(name: str) -> bool:
    return bool(EMAIL_ADDRESS.fullmatch(name)) and not names.is_media(name)


def _reading_without_addresses(reading: Reading) -> Reading:
    dropped: Counter[str] = Counter()
    for reason, count in reading.dropped.items():
        dropped[without_addresses(reason)] += count
    columns = {role: without_addresses(name) for role, name in reading.columns.items()}
    tips = {tip: options for tip, options in reading.tips.items() if without_addresses(tip) == tip}
    return Reading(
        form=reading.form,
        columns=columns,
        notes=_sentences_without_addresses(reading.notes),
        warnings=_sentences_without_addresses(reading.warnings),
        dropped=dict(dropped),
        tips=tips,
    )


def _sentences_without_addresses(sentences: list[str]) -> list[str]:
    """Sentences that differed only in an address become one."""
    hidden = map(without_addresses, sentences)
    return list(dict.fromkeys(hidden))
