"""Which columns give each stimulus's content, reference, distortion and level."""

from dataclasses import dataclass

import numpy as np

from dissensus.analysis.options import AnalysisOptions
from dissensus.arrays import TextArray
from dissensus.errors import InputError
from dissensus.ratings import Ratings, names
from dissensus.stats.raters.differential import find_references, is_undistorted


@dataclass(frozen=True)
class Roles:
    """The columns that the user named or, failing that, those with the usual names."""

    content: str | None
    reference: str | None
    distortion: str | None
    level: str | None

    @classmethod
    def of(cls, ratings: Ratings, options: AnalysisOptions) -> "Roles":
        """Find the columns among the attributes of the study's stimuli."""

        def usual(*keys: str) -> str | None:
            for column in ratings.attributes:
                if names.key(column) in keys:
                    return column
            return None

        return cls(
            content=options.content or options.reference or usual(*names.CONTENT),
            reference=options.reference or usual("reference", "ref", "refimg"),
            distortion=options.distortion or usual("distortion", "distortiontype"),
            level=options.level or usual("level", "distortionlevel"),
        )

    def contents(self, ratings: Ratings) -> TextArray | None:
        """Each stimulus's content. A blank stands for the stimulus itself, as it often does for a reference."""
        if self.content is None:
            return None
        named = ratings.attribute(self.content)
        return np.where(named == "", ratings.stimuli, named)

    def references(self, ratings: Ratings) -> TextArray:
        """The names of the undistorted stimuli."""
        marker = self.level or self.distortion
        is_reference = np.zeros(len(ratings.stimuli), dtype=bool)
        if self.reference:
            references = find_references(ratings, self.reference, marker)
            is_reference = references == np.arange(len(references))
        if marker and not is_reference.any():
            is_reference = is_undistorted(ratings, marker)
        if not is_reference.any():
            raise InputError(
                "--exclude-references found no reference among the rated stimuli. Name a column that gives each "
                "stimulus's reference (--reference COL), or one that is 0 or 'original' for them (--distortion COL)."
            )
        return ratings.stimuli[is_reference]
