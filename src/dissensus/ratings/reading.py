"""The reader's account of how it understood the input."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any


@dataclass
class Reading:
    """How the input was understood, and what was left out of it. Each step of the reader adds to it, as to a log.

    Attributes:
        form: "long", "wide", "histogram" or "summary".
        columns: For each role, such as "stimulus", the columns that have it.
        notes: What was assumed.
        warnings: What may be wrong.
        dropped: For each reason, the number of rows, columns, cells or sheets that were left out.
        tips: Sentences in the notes and warnings that suggest a flag, and the options that each stands for.
    """

    form: str = ""
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    tips: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)

    def tip(self, sentence: str, **options: Any) -> str:
        """Mark a sentence that names a flag, so that it is tried before it is shown."""
        self.tips[sentence] = options
        return sentence

    def drop(self, reason: str, count: int) -> None:
        """Record that `count` things were left out. A count of 0 leaves no trace."""
        if count:
            self.dropped[reason] = self.dropped.get(reason, 0) + int(count)

    def joined(self, other: "Reading") -> "Reading":
        """A new account that holds both, with each note and warning once."""
        notes = dict.fromkeys(self.notes + other.notes)
        warnings = dict.fromkeys(self.warnings + other.warnings)
        dropped = Counter(self.dropped) + Counter(other.dropped)
        return Reading(
            form=other.form or self.form,
            columns=self.columns | other.columns,
            notes=list(notes),
            warnings=list(warnings),
            dropped=dict(dropped),
            tips=self.tips | other.tips,
        )
