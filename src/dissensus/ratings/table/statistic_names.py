"""What a column's name says of the statistic in it, and of what it is a statistic."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from dissensus.ratings import names

# The kinds of statistics.
MEAN = "mean"
SD = "sd"
VARIANCE = "variance"
COUNT = "count"
OTHER = "other"

_USUAL_NAMES = {MEAN: names.MEAN, SD: names.SD, VARIANCE: names.VARIANCE, COUNT: names.TOTAL}
_OPINION_SCORES = ("mos", "dmos", "cmos")
_MEANS = (*_OPINION_SCORES, "mean", "means", "avg", "average", "ave")
# In a name with words of several kinds, such as mos_sd, the earlier kind wins.
_WORDS = {
    OTHER: ("se", "sem", "stderr", "error", "err", "ci", "interval", "median", "skew", "skewness", "kurtosis", "iqr"),
    SD: ("sd", "std", "stdev", "stddev", "stdv", "sos", "sigma", "deviation", "dev", "stds"),
    VARIANCE: ("var", "variance"),
    COUNT: ("count", "cnt", "n", "num", "nb", "nr", "number", "total"),
    MEAN: (*_MEANS, "m", "mn", "mu"),
}
_AMBIGUOUS = ("m", "mn", "mu", "n", "num", "nb", "nr", "number", "total", "var", "dev", "se", "err", "error", "ave")
_COUNTED = (
    *("raters", "subjects", "viewers", "observers", "participants", "users", "workers", "listeners", "annotators"),
    *("judges", "voters", "votes", "ratings", "marks", "scores", "responses", "annotations", "judgments", "rat"),
)
_FILLERS = ("standard", "st", "of", "the", "score", "rating", "opinion", "value", "panel", "mark", "per")


@dataclass(frozen=True)
class StatisticName:
    """What a name such as calm_SD says."""

    kind: str
    topic: tuple[str, ...] = ()  # the words that say of what
    mean: str = ""  # which mean it names, where that is MOS, DMOS or CMOS
    is_clear: bool = True  # M or N might as well be a rater's initial


class _Sign(NamedTuple):
    """A word that points to a kind of statistic."""

    kind: str
    word: str


@lru_cache(maxsize=4096)
def statistic_name(name: str) -> StatisticName | None:
    """The statistic that a column is called like, if any.

    >>> statistic_name("calm_SD")
    StatisticName(kind='sd', topic=('calm',), mean='', is_clear=True)
    >>> statistic_name("x_Viewers").kind, statistic_name("image") is None
    ('count', True)
    """
    words = names.words(name)
    if len(words) == 1:
        key = names.key(name)
        for kind, usual in _USUAL_NAMES.items():
            if key in usual:
                parts = [key[:4], key[:3], key[-3:]]  # as in dmosstd, mossd and sdmos
                return StatisticName(kind, mean=_which_mean(parts))
    return _by_words(words)


def clear_kind(name: str) -> str | None:
    """The kind of statistic that a column is called like, if its name leaves no doubt."""
    statistic = statistic_name(name)
    if statistic is None or not statistic.is_clear:
        return None
    return statistic.kind


def _by_words(words: tuple[str, ...]) -> StatisticName | None:
    signs: list[_Sign] = []
    for kind, vocabulary in _WORDS.items():
        signs += [_Sign(kind, word) for word in words if word in vocabulary]
    clear = [sign for sign in signs if sign.word not in _AMBIGUOUS]
    vague = [sign for sign in signs if sign.word in _AMBIGUOUS]
    counted = [word for word in words if word in _COUNTED]
    clear_sign = clear[0].kind if clear else None
    vague_sign = vague[0].kind if vague else None

    if clear and vague_sign == OTHER:  # as in "standard error of the mean"
        return StatisticName(OTHER)
    if counted and vague_sign == COUNT and clear_sign in (None, MEAN):  # as in mos_n_raters
        kind, word = vague[0]
    elif signs:
        kind, word = (clear or vague)[0]
    elif counted:
        kind, word = _Sign(COUNT, counted[0])
    else:
        return None

    if kind == COUNT and words[0] == word:  # NUM_SUBJ counts raters, but subj_num names one
        counted += [other for other in words if other in names.RATER_WORDS]
    is_clear = bool(clear) or (kind == COUNT and bool(counted))

    rest = list(words)
    rest.remove(word)
    no_topic = {*_FILLERS, *_MEANS, *counted}
    if kind == SD:  # as in "Std. Dev."
        no_topic.update(_WORDS[SD])
    topic = tuple(other for other in rest if other not in no_topic)
    return StatisticName(kind, topic, _which_mean(words), is_clear)


def statistic_names(titles: Sequence[str]) -> list[StatisticName | None]:
    """Like `statistic_name` for a whole header, in which valmn is a mean because valsd stands beside it.

    >>> [name and name.kind for name in statistic_names(["valmn", "valsd", "column"])]
    ['mean', 'sd', None]
    """
    statistics = [statistic_name(title) for title in titles]
    unknown = {names.key(title): index for index, title in enumerate(titles) if statistics[index] is None}
    for key, index in unknown.items():
        for suffix in filter(key.endswith, _WORDS[SD]):
            topic = key.removesuffix(suffix)
            means = [topic + mean for mean in _WORDS[MEAN] if topic + mean in unknown]
            if means:
                statistics[index] = StatisticName(SD, (topic,))
                statistics[unknown[means[0]]] = StatisticName(MEAN, (topic,))
    return statistics


def _which_mean(words: Sequence[str]) -> str:
    return next((word for word in words if word in _OPINION_SCORES), "")
