"""The statistical assertions catch the faults that they claim to, and refuse small samples."""

import chance
import numpy as np
import pytest
import scipy.stats


def normal(count):
    """A sample with no luck in it: evenly spaced quantiles."""
    return scipy.stats.norm.ppf((np.arange(count) + 0.5) / count)


def hits(count, share):
    return np.arange(count) < share * count


@pytest.mark.parametrize(
    ("check", "right", "wrong", "few"),
    [
        (lambda x: chance.assert_agrees(x[0], 0, x[1], sees=7), (4.8, 1), (5, 1), (0, 2)),
        (lambda x: chance.assert_mean(x, sees=0.4), normal(300), normal(300) + 0.4, normal(200)),
        (lambda x: chance.assert_spread(x, sees=1.3), normal(300), normal(300) * 1.3, normal(200)),
        (
            lambda x: chance.assert_share(x, 0.95, sees=0.85),
            hits(400, 0.95),
            hits(400, 0.85),
            hits(200, 0.95),
        ),
    ],
)
def test_an_assertion_sees_its_fault_or_says_that_it_cannot(check, right, wrong, few):
    check(right)
    with pytest.raises(AssertionError, match=r"exceed|is not in"):
        check(wrong)
    with pytest.raises(AssertionError, match="show only"):
        check(few)


def test_counts_of_another_distribution_fail():
    chance.assert_counts([5100, 4900, 0], [0.5, 0.5, 0])
    for counts in [5300, 4700, 0], [5000, 4999, 1]:
        with pytest.raises(AssertionError, match="counts of"):
            chance.assert_counts(counts, [0.5, 0.5, 0])
