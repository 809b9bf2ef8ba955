"""Mirrored pairs, as the search drew them."""

from collections.abc import Sequence

import numpy as np

from gcmc_opt._support.checks import Array
from gcmc_opt._support.stored import Stored
from gcmc_opt.optimizers.gcmc.shapes import Grouping, lift


class Pairs(Stored, record="Pairs"):
    """m pairs: x ± width · length · unit · A u, for the rows u of U."""

    U: Array
    lengths: Array
    grouping: Grouping | None  # in the diagonal form, U has a column for each group

    def __init__(self, U: Array, lengths: Array, grouping: Grouping | None) -> None:
        self.U, self.lengths, self.grouping = U, lengths, grouping

    def __len__(self) -> int:
        return len(self.U)

    def __getitem__(self, index: slice) -> "Pairs":
        return Pairs(self.U[index].copy(), self.lengths[index].copy(), self.grouping)


def merged(parts: Sequence[Pairs]) -> Pairs:
    """Return the pairs of several draws as one `Pairs`."""
    if len(parts) == 1:
        return parts[0]
    grouping, lengths = parts[0].grouping, np.concatenate([part.lengths for part in parts])
    if grouping is not None and all(
        part.grouping and part.grouping.same(grouping) for part in parts
    ):
        return Pairs(np.concatenate([part.U for part in parts]), lengths, grouping)
    return Pairs(np.concatenate([lift(part.U, part.grouping) for part in parts]), lengths, None)
