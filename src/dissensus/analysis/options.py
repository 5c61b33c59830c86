"""What `analyze` is asked for, and whether the ratings allow it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.families import get_family
from dissensus.stats.groups.bayes import require_sampler

_PAPERS_FAMILIES = ("gsd", "probit", "sli")
_PAPERS_PANELS = (12, 24, 50)


@dataclass(frozen=True)
class AnalysisOptions:
    """Each field is a flag of `dissensus analyze`, and is explained in its help."""

    family: str = "gsd"
    gof: bool = False
    normalise: str = "zscore"
    screen: str | bool | None = None
    max_groups: int | None = None
    min_group_ratings: int = 0
    shared_lapse: bool = False
    anchored: bool = False
    mixed: bool = False
    bayes: bool = False
    rater_effect: bool = True
    reference: str | None = None
    distortion: str | None = None
    level: str | None = None
    seed: int = 0
    content: str | None = None
    exclude_references: bool = False
    compare_families: str | Sequence[str] | bool | None = None
    effectiveness: int | str | Sequence[int] | bool | None = None
    no_lapse: bool = False
    balanced: int | bool | None = None
    balanced_groups: str | Sequence[str] | None = None
    clusters: int | None = None
    cluster_by: str | None = None

    @property
    def tested_families(self) -> list[str]:
        """Those that get the G-test, `family` first."""
        if not (self.gof or self.compare_families):
            return []
        others = _PAPERS_FAMILIES if self.compare_families is True else _words(self.compare_families)
        return list(dict.fromkeys(get_family(name).name for name in (self.family, *others)))

    @property
    def small_panels(self) -> list[int]:
        """The sizes at which effectiveness is tested."""
        if self.effectiveness is True:
            return list(_PAPERS_PANELS)
        words = _words(self.effectiveness)
        if not all(word.isdecimal() and int(word) >= 4 for word in words):
            raise InputError(f"--effectiveness takes numbers of votes from 4 up, not {', '.join(words)}.")
        return sorted({int(word) for word in words})

    @property
    def balances(self) -> bool:
        return bool(self.balanced or self.balanced_groups)

    @property
    def groups_to_balance(self) -> list[str] | None:
        return _words(self.balanced_groups) or None


def _words(value: object) -> list[str]:
    """A list, or one text with commas."""
    if value is None or value is False:
        return []
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    return [str(part).strip() for part in parts]


def check(ratings: Ratings, options: AnalysisOptions) -> None:
    """Refuse, before any work, what these ratings cannot give."""
    of_thresholds = {
        "--anchored": options.anchored,
        "--shared-lapse": options.shared_lapse,
        "--no-lapse": options.no_lapse,
        "--balanced": options.balances,
    }
    needs_votes = {
        "--gof": options.gof,
        "--compare-families": options.tested_families,
        "--effectiveness": options.small_panels,
        "--mixed": options.mixed,
        "--bayes": options.bayes,
        "--family": get_family(options.family).name != "gsd",
    }
    pools = options.max_groups is not None or options.min_group_ratings
    needs_raters = {
        "--screen": options.screen,
        "--normalise bias": options.normalise == "bias",
        "--clusters": options.clusters is not None,
        "--cluster-by": options.cluster_by,
    }
    if ratings.votes is None:
        _refuse(needs_votes | of_thresholds, "single ratings or histograms, which a summary table lacks")
    if not len(ratings.groups):
        _refuse({**of_thresholds, "Pooling groups": pools}, "--group COL")
    if not len(ratings.raters):
        _refuse(needs_raters, "rater ids")
    for column in filter(None, (options.content, options.reference, options.distortion, options.level)):
        ratings.attribute(column)
    if not isinstance(options.balanced, bool | None) and options.balanced < 3:
        raise InputError(f"--balanced takes a number of stimuli from 3 up, not {options.balanced}.")
    if options.seed < 0:
        raise InputError("The seed must not be negative.")
    if options.bayes:
        require_sampler()


def _refuse(flags: Mapping[str, object], needed: str) -> None:
    for flag, asked in flags.items():
        if asked:
            raise InputError(f"{flag} needs {needed}.")
