"""Which columns give each stimulus's content, reference, distortion and level."""

from dataclasses import dataclass

import numpy as np

from dissensus.analysis.options import AnalysisOptions
from dissensus.arrays import TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, names
from dissensus.stats.raters.preferences import find_references, is_undistorted


@dataclass(frozen=True)
class Roles:
    """The columns that the user named or, failing that, those with the usual names."""

    content: str | None
    reference: str | None
    distortion: str | None
    level: str | None

    @classmethod
    def of(cls, ratings: Ratings, options: AnalysisOptions) -> "Roles":
        def usual(*keys: str) -> str | None:
            return next((name for name in ratings.attributes if names.key(name) in keys), None)

        return cls(
            content=options.content or options.reference or usual(*names.CONTENT),
            reference=options.reference or usual("reference", "ref", "refimg"),
            distortion=options.distortion or usual("distortion", "distortiontype"),
            level=options.level or usual("level", "distortionlevel"),
        )

    def scenes(self, ratings: Ratings) -> TextArray | None:
        """Each stimulus's content. A blank stands for the stimulus itself, as it often does for a reference."""
        if self.content is None:
            return None
        named = ratings.attribute(self.content)
        return np.where(named == "", ratings.stimuli, named)

    def references(self, ratings: Ratings) -> TextArray:
        """The names of the undistorted stimuli."""
        marker = self.level or self.distortion
        found = np.zeros(len(ratings.stimuli), dtype=bool)
        if self.reference:
            found = find_references(ratings, self.reference, marker) == np.arange(len(found))
        if marker and not found.any():
            found = is_undistorted(ratings, marker)
        if not found.any():
            raise InputError(
                "--exclude-references found no reference among the rated stimuli. Name a column that gives each "
                "stimulus's reference (--reference COL), or one that is 0 or 'original' for them (--distortion COL)."
            )
        return ratings.stimuli[found]
