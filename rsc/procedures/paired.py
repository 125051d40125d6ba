"""The paired procedure: two stages on common random numbers (chapter 19).

At a design point the noisiest difference sets the sample size, as in Clark and Yang (1986). But a quiet
group, whose members all keep in step with one reference alternative, may stop early and be compared through
that one.
"""

from math import isqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist, squareform

from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.student_sums import StudentSum
from rsc.engine.reducers import MEANS, MOMENTS, Summary
from rsc.engine.rounds import LONGEST_BLOCK, Round, block_length
from rsc.procedures.protocol import Procedure, Rounds, Truth

# These decide a saved run's sizes and streams, so they belong to version 2 of the format.
_RESERVE = 1e-4  # the share of alpha that pays for choosing the quiet group from the data
_MOST_OUTPUTS = 2**20  # in a block, over all of its alternatives

_NUMBERS = 2**18  # variances that `replicate` holds at once


def _differences(outputs: np.ndarray) -> np.ndarray:
    (values,) = outputs
    gaps = values - values[0]
    series = MOMENTS.of(np.vstack([values[0], gaps[1:]])[:, None])
    gaps -= gaps[:, :1].copy()  # so that a constant difference has a variance of exactly zero
    pairs = pdist(gaps - gaps.mean(axis=1, keepdims=True), "sqeuclidean")
    return np.concatenate([series[0, :1], series[:, 1:].ravel(), pairs])[None]


def _parts(row: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the (k, 5) moments of the series in a row of `DIFFERENCES`, and the pairs' sums of squares."""
    k = (isqrt(41 + 8 * len(row)) - 7) // 2  # the row has 1 + 4 k + k (k - 1) / 2 numbers
    return np.c_[np.full(k, row[0]), np.reshape(row[1 : 4 * k + 1], (k, 4))], np.asarray(row[4 * k + 1 :])


@np.errstate(all="ignore")
def _merged(a: list[float], b: list[float]) -> list[float]:
    n, (ours, first), (theirs, second) = a[0] + b[0], _parts(a), _parts(b)
    between = pdist(np.r_[0, theirs[1:, 1] - ours[1:, 1]][:, None], "sqeuclidean") * (a[0] * b[0] / n)
    series = map(MOMENTS.merged, ours.tolist(), theirs.tolist())
    return [n, *(value for moments in series for value in moments[1:]), *(first + second + between).tolist()]


# The first stage at one design point. It holds the moments of k series: the first alternative's outputs, then
# each other's less those. For the pairs (0, 1), (0, 2), ..., (1, 2), ... the difference's squares follow.
DIFFERENCES = Summary(_differences, _merged, MOMENTS.each, pair=(0,))


class Sizes(NamedTuple):
    """The sample sizes at a design point, with any axes in front."""

    everyone: np.ndarray  # replications of all the alternatives
    most: np.ndarray  # replications of those that go on, the earlier ones included
    goes_on: np.ndarray  # (..., k), False for the quiet group
    reference: np.ndarray  # the alternative, among those that go on, that the quiet group is tied to


class Paired(Procedure):
    name = title = "paired"
    assumptions = (
        "It assumes that differences between the alternatives' means are linear in the model's terms, and "
        "that replications are independent, each with jointly normal errors of any correlation."
    )

    @classmethod
    def constant(cls, goal: ConstantInputs) -> Constant:
        """Solve (k - 1) P(sum_j a_j T_j > h) = alpha, less the reserve if there can be a quiet group."""
        each = goal.alpha * (1 - _RESERVE * (goal.k > 2)) / (goal.k - 1)
        return goal.by_sums(StudentSum(2, goal.n0 - 1, goal.regression.m, each, alone=True))

    def sizes(self, variances: np.ndarray) -> Sizes:
        """Return the sample sizes, given the (..., k, k) first-stage variances of the differences.

        Let A be the largest of those, and B the largest within a group of q alternatives and the reference,
        both times h^2 / delta^2. The group may stop at n, and the rest at N >= n, if
        A / N + margin B (1 / n - 1 / N) <= 1. Of the groups nearest to the reference, the cheapest is taken.
        """
        k, largest = self.k, variances.max(axis=(-2, -1))
        plain = self.stein(largest, self.n0)[..., None]
        reference = np.sqrt(variances).sum(axis=-1).argmin(axis=-1)
        distances = np.take_along_axis(variances, reference[..., None, None], -2)[..., 0, :]
        order = np.where(np.arange(k) == reference[..., None], -1, distances).argsort(axis=-1, kind="stable")
        nearest = np.take_along_axis(
            np.take_along_axis(variances, order[..., None], -2), order[..., None, :], -1
        )
        q, unit = np.arange(1, k - 1), np.square(self.h / self.delta)
        with np.errstate(all="ignore"):
            within = self._margin() * unit * np.maximum.accumulate(np.tril(nearest).max(axis=-1), -1)[..., q]
            beyond = unit * largest[..., None] - within
            n = np.maximum(np.ceil(within + np.sqrt(within * beyond * (k - q) / q)), self.n0)
            most = np.where(
                (beyond > 0) & (n > within), np.maximum(np.ceil(beyond / (1 - within / n)), n), np.inf
            )
        # The first candidate has no quiet group, and wins a tie.
        n, most = (np.concatenate([plain, np.nan_to_num(size, nan=np.inf)], -1) for size in (n, most))
        with np.errstate(over="ignore"):
            quiet = (n * np.arange(k - 1) + most * np.arange(k, 1, -1)).argmin(axis=-1, keepdims=True)
        rank = order.argsort(axis=-1)
        n, most = (np.take_along_axis(size, quiet, -1)[..., 0] for size in (n, most))
        return Sizes(n, most, (rank == 0) | (rank > quiet), reference)

    def _margin(self) -> float:
        """Return a ratio that no two variances' errors of estimation exceed, but with the reserved chance."""
        ratios = max(2 * (self.k - 1) * (self.k - 2) * self.regression.m, 1)
        return float(1 / special.fdtri(self.n0 - 1, self.n0 - 1, _RESERVE * self.alpha / ratios))

    def coefficients(
        self, first: np.ndarray, second: np.ndarray, third: np.ndarray, sizes: Sizes
    ) -> np.ndarray:
        """Return (..., k, d) coefficients from the (..., m, k) means of the runs up to n0, n and N."""
        n, most = sizes.everyone[..., None], sizes.most[..., None]
        common = first + (1 - self.n0 / n) * (second - first)
        moves = (1 - n / most) * (third - common)
        moves = np.where(sizes.goes_on, moves, np.take_along_axis(moves, sizes.reference[..., None], -1))
        return self.regression.fit(np.swapaxes(common + moves, -2, -1))

    def _variances(self, row: np.ndarray) -> np.ndarray:
        return squareform(_parts(row)[1]) / (self.n0 - 1)

    def _sizes_after(self, first: np.ndarray) -> Sizes:
        return Sizes(*map(np.array, zip(*(self.sizes(self._variances(row)) for row in first), strict=True)))

    def plan(self, rounds: Rounds) -> Round:
        m, n0, longest = self.regression.m, self.n0, min(LONGEST_BLOCK, max(_MOST_OUTPUTS // self.k, 1))
        everyone, points = np.tile(np.arange(self.k), (m, 1)), np.arange(m)
        if not rounds:
            length = block_length(m * n0, 16, 16, longest)
            return Round(everyone, points, np.full(m, n0), 0 * points, DIFFERENCES, length=length)
        # Each point has a request for everyone, and then one for those who go on.
        n, most, goes_on, _ = self._sizes_after(rounds[0])
        rest = np.sort(np.where(goes_on, everyone, self.k))
        alternatives = np.hstack([everyone, np.where(rest < self.k, rest, -1)]).reshape(2 * m, -1)
        sizes, first = (
            np.column_stack(pair).ravel().astype(np.int64) for pair in [(n - n0, most - n), (0 * n, n - n0)]
        )
        length = block_length(sum(sizes.tolist()), 128, n0, longest)
        return Round(alternatives, points.repeat(2), sizes, first, MEANS, last=True, length=length)

    def fit(self, rounds: Rounds) -> np.ndarray:
        sizes, first = self._sizes_after(rounds[0]), rounds[0][:, 1 : 4 * self.k : 4].copy()
        first[:, 1:] += first[:, :1]
        places = np.maximum(sizes.goes_on.cumsum(axis=1), 1)  # in the row of those who go on
        return self.coefficients(
            first, rounds[1][::2, 1:], np.take_along_axis(rounds[1][1::2], places, 1), sizes
        )

    def error_variances(self, rounds: Rounds) -> np.ndarray | None:
        """Return S_il^2 / N + S_qr^2 (1 / n - 1 / N) for each difference, times the variance of Student's t.

        Here q and r are i and l, but with the reference in the place of one that goes on.
        """
        if (dof := self.n0 - 1) <= 2:
            return None
        tables = []
        for row in rounds[0]:
            n, most, goes_on, reference = self.sizes(variances := self._variances(row))
            stand_in = np.where(goes_on, reference, np.arange(self.k))
            tables.append(variances / most + variances[np.ix_(stand_in, stand_in)] * (1 / n - 1 / most))
        return np.stack(tables, axis=-1) * dof / (dof - 2)

    def first_stage(self, rounds: Rounds) -> tuple[list[tuple[int, ...]], np.ndarray]:
        return [(i, 0) for i in range(1, self.k)], np.array([_parts(row)[0][1:] for row in rounds[0]]).T

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        step = max(_NUMBERS // (truth.means.size * self.k), 1)
        parts = [self._replicate(truth, min(step, runs - start), rng) for start in range(0, runs, step)]
        coefficients, samples = map(np.concatenate, zip(*parts, strict=True))
        return coefficients, samples

    def _replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape, rank, dof = (runs, self.regression.m), truth.mixing.shape[1], self.n0 - 1
        # Bartlett's decomposition gives the root of a Wishart matrix, whatever its degrees of freedom.
        diagonal = np.arange(min(rank, dof))
        root = np.tril(rng.standard_normal((*shape, rank, len(diagonal))), -1)
        root[..., diagonal, diagonal] = np.sqrt(rng.chisquare(dof - diagonal, (*shape, len(diagonal))))
        root = truth.sd.T[..., None] * (truth.mixing @ root)
        root -= root[..., :1, :].copy()
        products = root @ np.swapaxes(root, -2, -1)
        own = np.diagonal(products, axis1=-2, axis2=-1)
        sizes = self.sizes(np.maximum(own[..., None] + own[..., None, :] - 2 * products, 0) / dof)

        counts = np.stack([np.full(shape, self.n0), sizes.everyone - self.n0, sizes.most - sizes.everyone])
        errors = truth.sd.T * (rng.standard_normal((*counts.shape, rank)) @ truth.mixing.T)
        first, second, third = truth.means.T + errors / np.sqrt(np.maximum(counts, 1))[..., None]
        samples = np.where(sizes.goes_on, sizes.most[..., None], sizes.everyone[..., None]).sum(axis=(1, 2))
        return self.coefficients(first, second, third, sizes), samples
