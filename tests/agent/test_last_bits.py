"""What the last bits of a masked total show of the sites' own numbers."""

from fractions import Fraction

import numpy as np
import pytest

from agent.data.moments import Moments
from agent.data.shard import Shard
from agent.methods.newton.sums import NewtonSums
from agent.privacy.dither import DITHER, Dither
from agent.privacy.fixed_point import WIDE_ONE, WORD_ONE, Integers, from_wide, from_words, to_wide
from agent.problem.declared import Problem
from agent.problem.spec import Spec
from agent.token.additive import BitFlags, ByteFlags, Count, Powers
from agent.token.masked import masking_of
from launch.plan.keyring import Keyring

SPEC = Spec(run="a run", agents=3, links=3, problem=Problem())
YOUNGEST = 30
OLDEST = 80


def masks_of(site):
    return Keyring(b"a test's").masks(site, SPEC)


def as_released(ages):
    """Version 0.5 sent each site's mean as one float64, and its powers exactly."""
    count, mean = len(ages), Fraction(ages.sum() / len(ages))
    squares = Fraction(float(((ages - float(mean)) ** 2).sum()))
    return to_wide([count, 0, count * mean, squares + count * mean**2])


def as_now(ages, site):
    """The same numbers, so that only the dither differs."""
    mean = ages.sum() / len(ages)
    moments = Moments(float(len(ages)), 0.0, np.array([mean]), np.array([((ages - mean) ** 2).sum()]), np.zeros(1))
    return Powers().encoded(moments.packed(), np.eye(0), Dither(masks_of(site), "moments"))[0]


def ways_to_deal(total):
    """Each (rows, sum of ages) of the smaller site that leaves two float64s as the rest of the sum of squares."""
    rows, _, first, second = (Fraction(number, WIDE_ONE) for number in from_wide(total))
    rows, ages = int(rows), round(first)
    found = []
    for ours in range(10, rows // 2 + 1):
        for own_sum in range(YOUNGEST * ours, OLDEST * ours):
            means = Fraction(own_sum / ours), Fraction((ages - own_sum) / (rows - ours))
            if ours * means[0] + (rows - ours) * means[1] == first:
                rest = second - ours * means[0] ** 2 - (rows - ours) * means[1] ** 2
                found += [(ours, own_sum)] if rest > 0 and rest.denominator <= 2**60 else []
    return found


@pytest.mark.parametrize("seed", range(1, 4))
def test_the_last_bits_gave_each_sites_count_and_mean_and_no_longer_do(seed):
    rng = np.random.default_rng(seed)
    small, large = (rng.integers(YOUNGEST, OLDEST, rows).astype(float) for rows in (13, 23))
    assert ways_to_deal(Integers.WIDE.add(as_released(small), as_released(large))) == [(13, small.sum())]
    assert ways_to_deal(Integers.WIDE.add(as_now(small, 1), as_now(large, 2))) == []


def test_every_masked_sum_of_real_numbers_has_noise_down_to_its_last_bit():
    shard = Shard(np.array([[0.1], [0.7], [0.4]]), np.array([0.3, 0.2, 0.9]), weights=np.array([0.1, 0.2, 0.4]))
    own = {
        name: Moments.of(shard).packed() if name == "moments" else np.array([0.3])
        for name, declared in NewtonSums.declared().items()
        if declared.additive and not isinstance(declared.additive, Count | BitFlags | ByteFlags)
    }
    assert {"value", "gradient", "hessian", "longest", "tallies", "scores", "row_weights", "moments"} <= own.keys()
    one, again, other = (masking_of(NewtonSums).encoded(own, np.eye(1), masks_of(site)) for site in (1, 1, 2))
    for name in own:
        numbers = [number for number in from_wide(one[f"{name}_wide"]) if number]
        assert numbers and all(number % 2**40 for number in numbers), name
        assert (one[f"{name}_wide"] == again[f"{name}_wide"]).all(), "new noise in each round would average away"
        assert (one[f"{name}_wide"] != other[f"{name}_wide"]).any()


def test_dither_is_within_a_last_place_and_leaves_counts_alone():
    values = np.random.default_rng(0).standard_normal(500) * 100
    dither = Dither(masks_of(0), "a sum")
    errors = [
        Fraction(n, WIDE_ONE) / Fraction(v) - 1 for n, v in zip(from_wide(dither.wide(values)), values, strict=True)
    ]
    assert DITHER / 2 < max(map(abs, errors)) <= DITHER
    assert from_wide(dither.wide(np.array([0.0, 38.0]))) == [0, 38 * WIDE_ONE]
    words = dither.words(values)
    assert (np.abs(from_words(words) - values) <= 2 * DITHER * np.abs(values) + 1 / WORD_ONE).all()
    assert 0.3 < (words[np.abs(values) > 8] % 2).mean() < 0.7
