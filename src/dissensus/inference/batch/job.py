"""The rows that one `predict` command is to write."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import tee
from pathlib import Path

from dissensus.inference.batch.join import Join
from dissensus.inference.batch.names import Listed, PackedNames
from dissensus.inference.batch.row_format import Row, RowFormat, format_of
from dissensus.inference.batch.shard import Shard
from dissensus.inference.known_mos import KnownMosTable
from dissensus.inference.predictor import Predictor


@dataclass(frozen=True)
class Job:
    """What to predict, and where to write it.

    A row is known by its position in the output of all shards together. Tables are matched against all `images`.
    """

    predictor: Predictor
    images: PackedNames
    out: Path
    group: str | None
    mos: KnownMosTable | None
    join: Join | None
    shard: Shard

    @property
    def rows_of_all_shards(self) -> int:
        """How many rows the job has without shards."""
        if self.join is None:
            return len(self.images)
        return len(self.join)

    @property
    def positions(self) -> range:
        """The positions of this shard's rows."""
        return self.shard.block(self.rows_of_all_shards)

    @cached_property
    def row_format(self) -> RowFormat:
        """The format and the columns of the output."""
        if self.join is not None:
            return format_of(self.out, self.join.columns, self.join.model_columns)
        columns = self.predictor.columns
        return format_of(self.out, columns, {name: name for name in columns})

    def image(self, position: int) -> str | None:
        """The image of a row. It is None where a joined table names one that is not there."""
        if self.join is None:
            return self.images[position]
        return self.join.image(position)

    def given(self, position: int) -> Row:
        """The cells that need no model."""
        if self.join is None:
            return {"image": self.images[position]}
        return self.join.given(position)

    def rows(self, positions: Iterable[int]) -> Iterator[Row]:
        """The rows at these positions, computed as they are taken. Options that the model refuses raise at once."""
        to_predict, to_write = tee(positions)  # the predictor reads a few images ahead
        images = map(self.image, to_predict)
        present = Listed(image for image in images if image is not None)
        predicted = self.predictor.stream(present, self.group, mos=self.mos)
        return self._beside_given(to_write, predicted)

    def _beside_given(self, positions: Iterable[int], predicted: Iterator[Row]) -> Iterator[Row]:
        for position in positions:
            results = {} if self.image(position) is None else next(predicted)
            cells = {self.row_format.model_columns[name]: value for name, value in results.items()}
            yield self.given(position) | cells
        next(predicted, None)  # so that it ends, and gives its warnings
