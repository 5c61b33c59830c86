"""What `analyze` is asked for, and whether the ratings allow it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dissensus.errors import InputError
from dissensus.ratings import Ratings
from dissensus.stats.families import get_family
from dissensus.stats.mixed.bayes import require_sampler

# What --compare-families and --effectiveness take without a list: the choices of the GSD paper.
_DEFAULT_FAMILIES = ("gsd", "probit", "sli")
_DEFAULT_PANELS = (12, 24, 50)

_MIN_PANEL = 4  # votes
_MIN_BALANCED = 3  # stimuli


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
        """The families that get the G-test, `family` first."""
        if not (self.gof or self.compare_families):
            return []
        others = _DEFAULT_FAMILIES if self.compare_families is True else _words(self.compare_families)
        names = [get_family(name).name for name in (self.family, *others)]
        return list(dict.fromkeys(names))

    @property
    def small_panels(self) -> list[int]:
        """The numbers of votes at which effectiveness is tested, the smallest first."""
        if self.effectiveness is True:
            return list(_DEFAULT_PANELS)
        words = _words(self.effectiveness)
        for word in words:
            if not word.isdecimal() or int(word) < _MIN_PANEL:
                listed = ", ".join(words)
                raise InputError(f"--effectiveness takes numbers of votes from {_MIN_PANEL} up, not {listed}.")
        return sorted({int(word) for word in words})

    @property
    def balances(self) -> bool:
        """Whether the mixed models are fitted to a balanced subset."""
        return bool(self.balanced or self.balanced_groups)

    @property
    def groups_to_balance(self) -> list[str] | None:
        """The groups of that subset, if the user named them."""
        return _words(self.balanced_groups) or None


def _words(value: object) -> list[str]:
    """The entries of a list, or of one text with commas."""
    if value is None or value is False:
        return []
    parts = value if isinstance(value, list | tuple) else str(value).split(",")
    return [str(part).strip() for part in parts]


def check_options(ratings: Ratings, options: AnalysisOptions) -> None:
    """Refuse, before any work, what these ratings cannot give."""
    _check_needs(ratings, options)
    for column in (options.content, options.reference, options.distortion, options.level):
        if column:
            ratings.attribute(column)  # raises if there is no such column
    if not isinstance(options.balanced, bool | None) and options.balanced < _MIN_BALANCED:
        raise InputError(f"--balanced takes a number of stimuli from {_MIN_BALANCED} up, not {options.balanced}.")
    if options.seed < 0:
        raise InputError("The seed must not be negative.")
    if options.bayes:
        require_sampler()


def _check_needs(ratings: Ratings, options: AnalysisOptions) -> None:
    """Refuse the flags that need votes, groups or rater ids, where the study has none."""
    needs_votes_and_groups = {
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
    needs_groups = {"Pooling groups": options.max_groups is not None or options.min_group_ratings}
    needs_raters = {
        "--screen": options.screen,
        "--normalise bias": options.normalise == "bias",
        "--clusters": options.clusters is not None,
        "--cluster-by": options.cluster_by,
    }
    if ratings.votes is None:
        _refuse_any(needs_votes | needs_votes_and_groups, "single ratings or histograms, which a summary table lacks")
    if not len(ratings.groups):
        _refuse_any({**needs_votes_and_groups, **needs_groups}, "--group COL")
    if not len(ratings.raters):
        _refuse_any(needs_raters, "rater ids")


def _refuse_any(flags: Mapping[str, object], needed: str) -> None:
    for flag, asked in flags.items():
        if asked:
            raise InputError(f"{flag} needs {needed}.")
