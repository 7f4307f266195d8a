"""Fuzzy rules over four lags: how they are gathered, used and tuned. Loads are in units of the sets' spacing."""

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.numerics.fuzzy_sets import gaussian
from kilocast.models.numerics.scalars import clipped

# The lags: the last three like days, and a week ago.
_LAST, _SECOND, _THIRD, WEEK_AGO, LAGS = range(5)
# The columns of a base's table of rules, after the set of each lag. A rule whose SUPPORT is 0 is a free place.
OUTCOME, SUPPORT = LAGS, LAGS + 1
_MOST_VOTES = 250
# The strength of the rule of last resort, which says that the load is the mean of its lags.
_LAST_RESORT = 0.01
# A rule with less support fires less strongly, and each sample that agrees with it pulls at its consequent.
_FULL_TRUST = 16.0
_PULL = 0.1


@kernel
def memberships(lags: Floats, widths: Floats, degrees: Floats) -> None:
    for lag in range(LAGS):
        for fuzzy_set in range(degrees.shape[1]):
            near = abs(lags[lag] - fuzzy_set) < 4 * widths[lag]
            degrees[lag, fuzzy_set] = gaussian(lags[lag], fuzzy_set, widths[lag]) if near else 0.0


@kernel
def infer(rules: Integers, consequents: Floats, lags: Floats, degrees: Floats) -> tuple[float, float]:
    """The centre average of the rules, each as strong as the product of its degrees; and their total strength."""
    strength, total = _LAST_RESORT, _LAST_RESORT * _sum(lags) / LAGS
    for rule in range(len(rules)):
        if not rules[rule, SUPPORT]:
            break
        firing = _firing(rules, rule, degrees)
        strength += firing
        total += firing * consequents[rule]
    return total / strength, strength


@kernel
def gradients(
    rules: Integers, consequents: Floats, lags: Floats, widths: Floats, degrees: Floats, by_consequent: Floats,
    by_width: Floats,
) -> float:  # fmt: skip
    """The output, and its slopes by each consequent and by the logarithm of each lag's width."""
    output, strength = infer(rules, consequents, lags, degrees)
    for lag in range(LAGS):
        by_width[lag] = 0.0
    for rule in range(len(rules)):
        by_consequent[rule] = share = _firing(rules, rule, degrees) / strength
        for lag in range(LAGS):
            distance = (lags[lag] - rules[rule, lag]) / widths[lag]
            by_width[lag] += share * (consequents[rule] - output) * distance * distance
    return output


@kernel
def tune(
    rules: Integers, consequents: Floats, widths: Floats, lags: Floats, outcome: float, sets: int, rate: float
) -> None:
    """One step of gradient descent on the consequents and the widths."""
    degrees, by_consequent, by_width = np.empty((LAGS, sets)), np.empty(len(rules)), np.empty(LAGS)
    memberships(lags, widths, degrees)
    output = gradients(rules, consequents, lags, widths, degrees, by_consequent, by_width)
    error = clipped(output - outcome, sets / 32)  # Clipped, so that it aims near the median.
    for rule in range(len(rules)):
        consequents[rule] -= rate * error * by_consequent[rule]
    for lag in range(LAGS):
        widths[lag] = min(max(widths[lag] * np.exp(-0.01 * rate * error * by_width[lag]), 0.4), sets / 2)


@kernel
def gather(
    rules: Integers,
    votes: Integers,
    consequents: Floats,
    last_met: Integers,
    lags: Floats,
    outcome: float,
    time: int,
) -> None:
    """Name a window and its outcome by their strongest sets, and count it towards that rule."""
    sets = votes.shape[1]
    rule, found = _find(rules, last_met, lags, sets)
    named = _strongest(outcome, sets)
    if not found:
        for lag in range(LAGS):
            rules[rule, lag] = _strongest(lags[lag], sets)
        for fuzzy_set in range(sets):
            votes[rule, fuzzy_set] = 0
        rules[rule, OUTCOME], rules[rule, SUPPORT] = named, 0
        consequents[rule] = _sum(lags) / LAGS
    if votes[rule, named] == _MOST_VOTES:
        for fuzzy_set in range(sets):
            votes[rule, fuzzy_set] //= 2
    votes[rule, named] += 1
    # A contradiction is resolved by the vote.
    if votes[rule, named] > votes[rule, rules[rule, OUTCOME]]:
        rules[rule, OUTCOME] = named
    rules[rule, SUPPORT] = votes[rule, rules[rule, OUTCOME]]
    if named == rules[rule, OUTCOME] and rules[rule, SUPPORT] < _FULL_TRUST:
        consequents[rule] += (outcome - consequents[rule]) * _PULL
    last_met[rule] = time


@inner
def _sum(lags: Floats) -> float:
    return lags[_LAST] + lags[_SECOND] + lags[_THIRD] + lags[WEEK_AGO]


@kernel
def _firing(rules: Integers, rule: int, degrees: Floats) -> float:
    firing = degrees[_LAST, rules[rule, _LAST]] * degrees[_SECOND, rules[rule, _SECOND]]
    firing *= degrees[_THIRD, rules[rule, _THIRD]] * degrees[WEEK_AGO, rules[rule, WEEK_AGO]]
    return firing * min(rules[rule, SUPPORT], _FULL_TRUST) / _FULL_TRUST


@kernel
def _strongest(value: float, sets: int) -> int:
    return int(min(max(value + 0.5, 0.0), sets - 1.0))


@kernel
def _find(rules: Integers, last_met: Integers, lags: Floats, sets: int) -> tuple[int, bool]:
    """The rule with these lags, or else a free place, or else the rule that has gone unused the longest."""
    stalest = 0
    for rule in range(len(rules)):
        if not rules[rule, SUPPORT]:
            return rule, False
        same = True
        for lag in range(LAGS):
            same = same and rules[rule, lag] == _strongest(lags[lag], sets)
        if same:
            return rule, True
        if last_met[rule] < last_met[stalest]:
            stalest = rule
    return stalest, False
