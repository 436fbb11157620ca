"""The step of least weighted size that makes linearised rows hold, on a pattern that serves many problems."""

import numpy as np

from goc3solve import work
from goc3solve.arrays import Floats, Ints
from goc3solve.solvers.interior.block_ldl import BlockLdl
from goc3solve.solvers.interior.block_pattern import BlockPattern, lay_out
from goc3solve.solvers.sparse_kernels import scatter_add
from goc3solve.work import Step


class LeastChange:
    """weight * dx + J' y = pull, and J dx - softness * y = -residual. Places are as in a `Problem`."""

    def __init__(self, column_place: Ints, row_place: Ints, row: Ints, column: Ints) -> None:
        """The Jacobian's entries may repeat."""
        self._at, blocks = lay_out(np.append(column_place, row_place))
        self._columns = len(column_place)
        self._ldl = BlockLdl(BlockPattern(blocks, *self._at[[self._columns + row, column]].astype(np.uint32)))
        self._signs = np.zeros(blocks, bool), np.zeros(4 * blocks), np.full(blocks, 4)  # no inertia needs mending

    def factorise(self, jacobian: Floats, weight: Floats, softness: Floats) -> None:
        work.count(Step.FACTORISATION, len(self._ldl.pattern.targets))
        self._ldl.vector.fill(1.0)
        self._ldl.vector[self._at] = np.append(weight, -softness)
        self._ldl.reset()
        scatter_add(self._ldl.values, self._ldl.pattern.slots, jacobian)
        self._ldl.factorise(*self._signs)

    def solve(self, pull: Floats, residual: Floats) -> tuple[Floats, Floats]:
        """dx and y."""
        self._ldl.vector[self._at] = np.append(pull, -residual)
        self._ldl.solve()
        found = self._ldl.vector[self._at]
        return found[: self._columns], found[self._columns :]
