"""The paired procedure: two stages on common random numbers (chapter 19).

At a design point the noisiest difference sets the sample size, as in Clark and Yang (1986). But a *quiet
group*, whose members all keep in step with one *reference* alternative, may stop early and be compared
through that one.

Notation, at one design point:
    S_il^2  the first stage's variance of the difference between alternatives i and l
    n       the replications of all the alternatives
    N       the replications of those that go on, the first n included

The formulas are vectorized over any leading axes: the design points, and macro-replications.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.spatial.distance import squareform

from rsc.constants.inputs import Constant, ConstantInputs
from rsc.constants.student_sums import StudentSum
from rsc.engine.reducers import DIFFERENCES, MEANS, MOMENTS
from rsc.engine.rounds import LONGEST_BLOCK, NOBODY, Round, block_length, together
from rsc.procedures.protocol import Procedure, Truth

_RESERVE = 1e-4  # the share of alpha that pays for choosing the quiet group from the data
_MOST_OUTPUTS = 2**20  # in a block, over all of its alternatives
_MOST_VARIANCES = 2**18  # that `replicate` holds at once


class Sizes(NamedTuple):
    """Who is run how often at a design point."""

    everyone: np.ndarray  # n
    most: np.ndarray  # N
    goes_on: np.ndarray  # (..., k), False for the quiet group
    reference: np.ndarray  # one of those that go on


class Paired(Procedure):
    name = "paired"
    title = name
    assumptions = (
        "It assumes that differences between the alternatives' means are linear in the model's terms, and "
        "that replications are independent, each with jointly normal errors of any correlation."
    )

    @classmethod
    def constant(cls, inputs: ConstantInputs) -> Constant:
        """Solve (k - 1) P(sum_j a_j T_j > h) = alpha, less the reserve if there can be a quiet group."""
        reserve = _RESERVE if inputs.k > 2 else 0
        each = inputs.alpha * (1 - reserve) / (inputs.k - 1)
        return inputs.by_sums(StudentSum(2, inputs.n0 - 1, inputs.regression.m, each, alone=True))

    def sizes(self, variances: np.ndarray) -> Sizes:
        """Return the cheapest sizes that the proof allows, given the (..., k, k) variances S_il^2.

        The reference is the alternative nearest to all the others. The candidates for the quiet group are
        the q nearest to it, for q from 0 to k - 2.
        """
        reference = np.sqrt(variances).sum(axis=-1).argmin(axis=-1)
        distances = np.take_along_axis(variances, reference[..., None, None], -2)[..., 0, :]
        is_reference = np.arange(self.k) == reference[..., None]
        order = np.where(is_reference, -1, distances).argsort(axis=-1, kind="stable")
        everyone, most = self._candidates(variances, order)
        q = np.arange(self.k - 1)
        with np.errstate(over="ignore"):
            costs = everyone * q + most * (self.k - q)
        cheapest = costs.argmin(axis=-1, keepdims=True)  # no quiet group wins a tie
        rank = order.argsort(axis=-1)
        return Sizes(
            everyone=np.take_along_axis(everyone, cheapest, -1)[..., 0],
            most=np.take_along_axis(most, cheapest, -1)[..., 0],
            goes_on=is_reference | (rank > cheapest),
            reference=reference,
        )

    def _candidates(self, variances: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return n and N for each size q of the quiet group, or infinity where none would do.

        Let A be the largest variance, and B the largest within the group and its reference, both times
        h^2 / delta^2. The proof needs A / N + margin B (1 / n - 1 / N) <= 1, and n <= N.
        """
        largest = variances.max(axis=(-2, -1))
        plain = self.stein(largest, self.n0)[..., None]
        in_order = np.take_along_axis(variances, order[..., None], -2)
        in_order = np.take_along_axis(in_order, order[..., None, :], -1)
        q = np.arange(1, self.k - 1)
        largest_within = np.maximum.accumulate(np.tril(in_order).max(axis=-1), -1)[..., q]
        unit = np.square(self.h / self.delta)
        with np.errstate(all="ignore"):
            within = self._margin() * unit * largest_within
            beyond = unit * largest[..., None] - within
            best = within + np.sqrt(within * beyond * (self.k - q) / q)  # minimizes q n + (k - q) N
            everyone = np.maximum(np.ceil(best), self.n0)
            most = np.maximum(np.ceil(beyond / (1 - within / everyone)), everyone)
            most = np.where((beyond > 0) & (everyone > within), most, np.inf)
        everyone = np.concatenate([plain, np.nan_to_num(everyone, nan=np.inf)], -1)
        most = np.concatenate([plain, np.nan_to_num(most, nan=np.inf)], -1)
        return everyone, most

    def _margin(self) -> float:
        """Return a ratio that no two variances' errors of estimation exceed, but with the reserved chance."""
        ratios = max(2 * (self.k - 1) * (self.k - 2) * self.regression.m, 1)
        dof = self.n0 - 1
        return float(1 / special.fdtri(dof, dof, _RESERVE * self.alpha / ratios))

    def coefficients(
        self, first: np.ndarray, second: np.ndarray, third: np.ndarray, sizes: Sizes
    ) -> np.ndarray:
        """Return (..., k, d) coefficients from the (..., m, k) means of the runs up to n0, n and N.

        After n replications, the mean of a quiet alternative moves as the reference's does.
        """
        everyone = sizes.everyone[..., None]
        common = first + (1 - self.n0 / everyone) * (second - first)
        moves = (1 - everyone / sizes.most[..., None]) * (third - common)
        reference_moves = np.take_along_axis(moves, sizes.reference[..., None], -1)
        means = common + np.where(sizes.goes_on, moves, reference_moves)
        return self.regression.fit(np.swapaxes(means, -2, -1))

    def plan(self) -> Round:
        self.require_few_pairs()
        if self.rounds:
            return self._second_stage()
        m = self.regression.m
        length = paired_block_length(self.k, m * self.n0, blocks=16, least=16)
        return together(np.arange(self.k), np.full(m, self.n0), DIFFERENCES, length=length)

    def _variances(self, point: int) -> np.ndarray:
        _, squares = DIFFERENCES.split(self.rounds[0].row(point))
        return squareform(squares) / (self.n0 - 1)

    def _second_stage(self) -> Round:
        """Give each point two requests: one for everyone, and then one for those who go on."""
        m = self.regression.m
        alternatives = np.full((m, 2, self.k), NOBODY)
        n = np.zeros((m, 2), dtype=np.int64)
        first = np.zeros((m, 2), dtype=np.int64)
        references = []
        for point in range(m):
            sizes = self.sizes(self._variances(point))
            going_on = np.flatnonzero(sizes.goes_on)
            alternatives[point, 0] = np.arange(self.k)
            alternatives[point, 1, : len(going_on)] = going_on
            n[point] = [sizes.everyone - self.n0, sizes.most - sizes.everyone]
            first[point, 1] = n[point, 0]  # the second request goes on in the stream of the first
            references.append(int(sizes.reference))
        return Round(
            alternatives.reshape(2 * m, self.k),
            np.arange(m).repeat(2),
            n.ravel(),
            MEANS,
            paired=True,
            first=first.ravel(),
            decisions={"references": references},
            last=True,
            length=paired_block_length(self.k, sum(n.ravel().tolist()), blocks=128, least=self.n0),
        )

    def _sizes_asked(self) -> Sizes:
        """Read the sizes off the second stage, which may have been planned by other rules than today's."""
        round_ = self.rounds[1].round
        everyone = self.n0 + round_.n[0::2]
        goes_on = [np.isin(np.arange(self.k), row) for row in round_.alternatives[1::2]]
        references = np.array(round_.decisions["references"], dtype=int)
        return Sizes(everyone, everyone + round_.n[1::2], np.array(goes_on), references)

    def fit(self) -> np.ndarray:
        sizes = self._sizes_asked()
        first = np.array(
            [MOMENTS.moments(DIFFERENCES.split(row)[0]).mean for row in self.rounds[0].summaries]
        )
        first[:, 1:] += first[:, :1]  # from differences to means
        later = self.rounds[1].summaries
        columns = np.maximum(sizes.goes_on.cumsum(axis=1), 1)  # in the rows of those who go on
        third = np.take_along_axis(later[1::2], columns, 1)
        return self.coefficients(first, later[0::2, 1:], third, sizes)

    def error_variances(self) -> np.ndarray | None:
        """Return S_il^2 / N + S_qr^2 (1 / n - 1 / N) for each difference, times the variance of Student's t.

        Here q and r are i and l, but with the reference in the place of one that goes on.
        """
        dof = self.n0 - 1
        if dof <= 2:
            return None
        tables = []
        for point, (everyone, most, goes_on, reference) in enumerate(zip(*self._sizes_asked(), strict=True)):
            variances = self._variances(point)
            stand_in = np.where(goes_on, reference, np.arange(self.k))
            of_stand_ins = variances[np.ix_(stand_in, stand_in)]
            tables.append(variances / most + of_stand_ins * (1 / everyone - 1 / most))
        return np.stack(tables, axis=-1) * dof / (dof - 2)

    def replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        coefficients = np.empty((runs, self.k, self.regression.d))
        samples = np.empty(runs)
        step = max(_MOST_VARIANCES // (truth.means.size * self.k), 1)
        for start in range(0, runs, step):
            end = min(start + step, runs)
            coefficients[start:end], samples[start:end] = self._replicate(truth, end - start, rng)
        return coefficients, samples

    def _replicate(self, truth: Truth, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shape = (runs, self.regression.m)
        dof = self.n0 - 1
        sizes = self.sizes(draw_pair_squares(truth, dof, runs, rng) / dof)
        counts = np.stack([np.full(shape, self.n0), sizes.everyone - self.n0, sizes.most - sizes.everyone])
        shared = rng.standard_normal((*counts.shape, truth.mixing.shape[1]))
        errors = truth.sd.T * (shared @ truth.mixing.T)
        first, second, third = truth.means.T + errors / np.sqrt(np.maximum(counts, 1))[..., None]
        taken = np.where(sizes.goes_on, sizes.most[..., None], sizes.everyone[..., None])
        return self.coefficients(first, second, third, sizes), taken.sum(axis=(1, 2))


def paired_block_length(width: int, replications: int, blocks: int, least: int) -> int:
    """Return `block_length` for requests of `width` alternatives, whose outputs are all held at once."""
    longest = min(LONGEST_BLOCK, max(_MOST_OUTPUTS // width, 1))
    return block_length(replications, blocks, least, longest)


def draw_pair_squares(truth: Truth, dof: int, runs: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the (runs, m, k, k) sums of squares of the differences in paired samples of dof + 1 outputs."""
    shape = (runs, truth.means.shape[1])
    rank = truth.mixing.shape[1]
    # Bartlett's decomposition gives the root of a Wishart matrix, whatever its degrees of freedom.
    diagonal = np.arange(min(rank, dof))
    root = np.tril(rng.standard_normal((*shape, rank, len(diagonal))), -1)
    root[..., diagonal, diagonal] = np.sqrt(rng.chisquare(dof - diagonal, (*shape, len(diagonal))))
    root = truth.sd.T[..., None] * (truth.mixing @ root)
    root = root - root[..., :1, :]  # less the first alternative, so that no large shared noise must cancel
    products = root @ np.swapaxes(root, -2, -1)
    own = np.diagonal(products, axis1=-2, axis2=-1)
    return np.maximum(own[..., None] + own[..., None, :] - 2 * products, 0)
