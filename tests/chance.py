"""Statistical assertions, each with a known rate of false alarms and a known power.

Right code fails each assertion here with a chance of at most RATE, whatever the seed. So a test
with up to a hundred of them fails by chance less than once in 10,000 runs. The argument `sees`
names the smallest fault that the assertion must catch, with a chance of POWER. An assertion
whose sample is too small for that fails, so a bound cannot be widened without more samples.
"""

import numpy as np
import scipy.stats

RATE = 1e-6
POWER = 0.9


def sigmas(count=1):
    """The standard errors that any of `count` normal values exceeds with a chance of RATE.

    This is 4.9 for one value, and 5.7 for a hundred. The values may be correlated.
    """
    return scipy.stats.norm.isf(RATE / (2 * count))


def assert_agrees(value, expected, error, sees=None, bias=0.0):
    """Normal estimates with these standard errors have the expected means, to within `bias`."""
    miss, error = np.broadcast_arrays(abs(np.subtract(value, expected)), error)
    allowed = bias + sigmas(miss.size) * error
    assert np.all(miss <= allowed), f"misses of {miss} exceed {allowed}"
    if sees is not None:
        seen = allowed + scipy.stats.norm.ppf(POWER) * error
        assert np.all(seen <= sees), f"these errors show only a miss of {seen.max():.3g}"


def assert_mean(values, expected=0.0, *, sees, bias=0.0):
    """Independent, nearly normal values have the expected mean, by Student's test."""
    error = scipy.stats.sem(values)
    student = scipy.stats.t(len(values) - 1)
    allowed = bias + student.isf(RATE / 2) * error
    miss = abs(np.mean(values) - expected)
    assert miss <= allowed, f"the mean misses by {miss:.3g}, which exceeds {allowed:.3g}"
    seen = allowed + student.ppf(POWER) * error
    assert seen <= sees, f"{len(values)} values show only a miss of {seen:.3g}"


def assert_spread(misses, low=1.0, high=1.0, *, sees):
    """Independent normal misses have a true root mean square from `low` to `high`.

    Give the misses in units of their error bars. `sees` is a root mean square above `high`.
    """
    chi = scipy.stats.chi(len(misses), scale=len(misses) ** -0.5)
    least = low * chi.ppf(RATE / 2)
    most = high * chi.isf(RATE / 2)
    spread = np.sqrt(np.mean(np.square(misses)))
    assert least <= spread <= most, f"a spread of {spread:.3g} is not in {least:.3g} to {most:.3g}"
    seen = most / chi.isf(POWER)
    assert seen <= sees, f"{len(misses)} misses show only a spread of {seen:.3g}"


def assert_share(hits, low, high=1.0, *, sees):
    """Independent trials succeed with a true chance from `low` to `high`, by the binomial law.

    `hits` has a truth value for each trial. `sees` is a chance below `low`.
    """
    trials = len(hits)
    least = scipy.stats.binom.ppf(RATE / 2, trials, low)
    most = scipy.stats.binom.isf(RATE / 2, trials, high)
    count = np.count_nonzero(hits)
    assert least <= count <= most, f"{count} of {trials} is not in {least:.0f} to {most:.0f}"
    seen = scipy.stats.beta.isf(POWER, least, trials - least + 1) if least else 0.0
    assert seen >= sees, f"{trials} trials show only a chance of {seen:.3g}"


def assert_counts(counts, probabilities):
    """The counts of all outcomes are a draw from these probabilities, by the binomial law."""
    counts = np.asarray(counts)
    chances = np.clip(probabilities, 0, 1)
    least, most = scipy.stats.binom.interval(1 - RATE / counts.size, counts.sum(), chances)
    wrong = (counts < least) | (counts > most)
    assert not wrong.any(), f"counts of {counts[wrong]} for {counts.sum() * chances[wrong]}"
