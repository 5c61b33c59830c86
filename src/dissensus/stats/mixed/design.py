"""From a study to the votes of a mixed model, and the names behind its effects."""

from dataclasses import dataclass, replace

import numpy as np

from dissensus.arrays import IntArray, TextArray
from dissensus.ratings import Ratings
from dissensus.stats.common.fit_warnings import never_chosen
from dissensus.stats.common.group_limits import check_connected, check_groups
from dissensus.stats.common.repeats import trials
from dissensus.stats.mixed.observations import EFFECTS, Observations, merged, with_every_category


@dataclass(frozen=True)
class Design:
    """The single votes of known group. A rater's k votes on one stimulus weigh 1/k each."""

    votes: Observations
    rater: IntArray | None  # of each vote, even if the model has no rater effect
    stimuli: IntArray  # the study's index of each stimulus effect
    members: list[TextArray]  # the names behind each kind of effect
    groups: TextArray  # "all" if the study has none

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of random effect in the model: "stimulus", and perhaps "rater"."""
        return EFFECTS[: len(self.members)]

    def contents(self, content: TextArray | None) -> TextArray | None:
        """The content of each stimulus effect, from that of each of the study's stimuli."""
        return None if content is None else content[self.stimuli]


def design_of(ratings: Ratings, rater_effect: bool) -> Design:
    """Number the stimuli and raters that have votes of known group, and weigh those votes."""
    votes = ratings.require_votes()
    weight = votes.count / trials(ratings, by_group=True)
    groups = ratings.groups
    if votes.group is None:
        votes = replace(votes, group=np.zeros_like(votes.stimulus))
        groups = np.array(["all"], dtype=object)
    known = np.asarray(votes.group) >= 0
    votes = votes.take(known)

    stimuli, stimulus = np.unique(votes.stimulus, return_inverse=True)
    effects = [stimulus]
    members = [ratings.stimuli[stimuli]]
    rater = None
    if votes.rater is not None:
        raters, rater = np.unique(votes.rater, return_inverse=True)
        if rater_effect:
            effects.append(rater)
            members.append(ratings.raters[raters])

    single_votes = Observations(
        group=np.asarray(votes.group),
        category=ratings.scale.category(votes.score),
        weight=weight[known],
        effects=tuple(effects),
        groups=len(groups),
        levels=ratings.scale.levels,
    )
    return Design(single_votes, rater, stimuli, members, groups)


def ordinal_design(ratings: Ratings, rater_effect: bool) -> tuple[Design, Observations, list[str]]:
    """For the cumulative link models: the design, the votes to fit, and warnings."""
    check_groups(ratings, mixed=True)
    if len(ratings.groups):
        check_connected(ratings.group_counts, ratings.groups)
    design = design_of(ratings, rater_effect)
    data, unused = with_every_category(merged(design.votes))
    warnings = never_chosen(ratings, design.groups, unused, "; half a vote was added there.")
    return design, data, warnings
