"""Newton's method from totals alone, for --private.

Masks need sums of integers, and neither roots nor maxima add. So:

- Vectors and numbers go as wide integers.
- The Hessian H goes as words, as T⁻ᵀ·H·T⁻¹. The basis T is the last round's root, which makes that nearly the identity,
  and so loses nothing to the words' range or to squaring the condition number. Where T is still far off, the round only
  improves it. The diagonal goes wide too, which shows any overflow.
- A maximum over the rows gives way to the root of a sum of powers, which is never below it.
"""

import contextlib
import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dtrtri

from agent.arrays import ROUNDING, Vector
from agent.methods.masked_sums import MaskedSums, number_counts, statistics_count
from agent.methods.newton.expansion import Movement, Reach, magnitude_of, merged_root
from agent.methods.newton.method import Newton
from agent.methods.newton.statistics import Tallies, matrices_of
from agent.methods.newton.sums import Root, Totals, packed_root, root_length, unpacked_root
from agent.privacy import fixed_point
from agent.privacy.masks import Flags, Part, Spoilt
from agent.token.token import Round, Token

MOST_NOISE = 1e-3  # in the Hessian with a unit diagonal. With more, only the diagonal is believed
FARTHEST = 1e35  # a row's reach from which it counts as infinite, so that fourth powers fit
LEAST_MAGNITUDE = 1e-170  # allows for the last place of a wide number, in a gradient


class MaskedNewton(Newton):
    Sums = MaskedSums  # type: ignore[assignment]

    @dataclass
    class Notes(Newton.Notes):
        repeats: float = 0.0  # rounds that have only improved the basis
        has_roll: float = 0.0  # 1 once a round has shown that enough sites have rows

    @classmethod
    def with_vectors(cls, round: Round, token: Token) -> Round:
        round = super().with_vectors(round, token)
        return round._replace(basis=token.round.basis) if round.number else round

    def contribute(self, token: Token) -> None:
        raise NotImplementedError("a private run adds only what `parts` gives, once that is masked")

    def parts(self, token: Token) -> dict[str, Part]:
        """This agent's own, by their fields of `MaskedSums`."""
        problem = self.spec.problem
        numbers: Part = Spoilt(np.zeros(fixed_point.WIDE_BYTES * sum(number_counts(problem).values()), "u1"))
        hessian: Part = Spoilt(np.zeros(root_length(problem), "<u8"))
        gathers = bool(self._statistics and token.notes.is_near)
        statistics: Part = Spoilt(np.zeros(fixed_point.WIDE_BYTES * statistics_count(problem) * gathers, "u1"))
        with contextlib.suppress(OverflowError):
            if expansion := self.expansion(token):
                found, reach, movement = expansion
                gram = _gram_in(self._basis(token), found.root)
                values = found._asdict() | {"diagonal": gram.diagonal()}
                values |= {name: (np.minimum(rows, FARTHEST) ** 4).sum() for name, rows in reach._asdict().items()}
                values |= {name: rows.dot(rows) for name, rows in movement._asdict().items()}
                tallies, roots = self.own_statistics(token)
                grams = [packed_root(_gram_in(self._basis(token), root)) for root in roots.values()]
                statistics = fixed_point.to_wide(np.hstack([tallies, *grams]).tolist())
                numbers = fixed_point.to_wide(np.hstack([values[name] for name in number_counts(problem)]).tolist())
                hessian = fixed_point.to_words(packed_root(gram))
        parts = {"overflow": Flags(np.array([isinstance(numbers, Spoilt)])), "numbers": numbers, "hessian": hessian}
        return parts | ({"statistics": statistics} if gathers else {})

    def statistics(self, token: Token, basis: Vector) -> tuple[Vector, dict[str, Vector]]:
        tallies, rest = np.split(fixed_point.floats_from_wide(token.sums.statistics), [len(Tallies._fields)])
        names, roots = matrices_of(self.spec.problem), {}
        for name, packed in zip(names, rest.reshape(len(names), len(basis)) if len(rest) else (), strict=False):
            sizes, directions = np.linalg.eigh(unpacked_root(packed), UPLO="U")
            rows = (directions * np.sqrt(np.maximum(sizes, 0.0))).T @ unpacked_root(basis)
            roots[name] = packed_root(merged_root(np.zeros(rows.shape), rows))
        return tallies, roots

    def steps(self, token: Token) -> int:
        return token.round.number - int(token.notes.repeats)

    def ask_again(self, token: Token) -> None:
        token.notes.repeats += 1

    def totals(self, token: Token) -> Totals | None:
        sums = token.sums
        if not (len(sums.overflow) and len(sums.numbers) and len(sums.hessian)) or sums.overflow.any():
            return None
        found = self._numbers(token)
        sizes = {name: abs(float(values[0])) for name, values in found.items()}
        reach = (sizes[name] ** 0.25 if sizes[name] < FARTHEST**4 / 2 else math.inf for name in Reach._fields)
        return Totals(
            value=float(found["value"][0]),
            gradient=found["gradient"],
            magnitude=magnitude_of(np.abs(found["column_squares"]), sizes["slope_squares"]) + LEAST_MAGNITUDE,
            rounding=sizes["rounding"],
            reach=Reach(*reach),
            movement=Movement(*(sizes[name] ** 0.5 for name in Movement._fields)),
        )

    def root(self, token: Token, l2: Vector) -> Root:
        """It is the next round's basis too."""
        basis, diagonal = self._basis(token), np.abs(self._numbers(token)["diagonal"])
        penalty = _gram_in(basis, np.diag(np.sqrt(l2))[l2 > 0])
        upper = unpacked_root(fixed_point.from_words(token.sums.hessian)) + np.triu(penalty)
        # No entry of a Gram matrix is above its largest on the diagonal, at one agent or in the total.
        has_overflowed = not diagonal.max() < fixed_point.LARGEST_WORD / 2
        lengths, p = np.sqrt(diagonal + penalty.diagonal()), len(l2)
        # Each agent has rounded each entry to a word. The Gram matrices and the factoring round too.
        noise = self.agents / fixed_point.WORD_ONE * float(np.sum(lengths**-2.0)) + 3 * p * ROUNDING
        factor, failed = dpotrf(upper / np.outer(lengths, lengths) + 2 * noise * np.eye(p))
        if has_overflowed or failed or not noise < MOST_NOISE:
            found = Root(lengths[:, None] * basis, skew=math.inf)
        else:
            R = (factor * lengths) @ basis
            growth = float((np.linalg.norm(basis, axis=0) / np.linalg.norm(R, axis=0)).max())
            blur = 2 * ROUNDING * float(np.linalg.norm(lengths)) * growth  # into the basis, and back
            found = Root(R, blur, 3 * noise * float(np.square(dtrtri(factor)[0]).sum()))
        token.round = token.round._replace(basis=packed_root(np.nan_to_num(found.R)))
        return found

    def _basis(self, token: Token) -> Vector:
        return unpacked_root(token.round.basis) if len(token.round.basis) else np.eye(self.spec.features)

    def _numbers(self, token: Token) -> dict[str, Vector]:
        counts = number_counts(self.spec.problem)
        pieces = np.split(fixed_point.floats_from_wide(token.sums.numbers), np.cumsum(list(counts.values()))[:-1])
        return dict(zip(counts, pieces, strict=True))


def _gram_in(basis: Vector, rows: Vector) -> Vector:
    """T⁻ᵀ·rowsᵀ·rows·T⁻¹."""
    if not (basis.diagonal().all() and len(rows)):
        return np.full(basis.shape, math.inf if len(rows) else 0.0)
    whitened = solve_triangular(basis, rows.T, trans="T", check_finite=False)
    return whitened @ whitened.T
