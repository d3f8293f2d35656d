"""The truth, by plain counting, and what any answer must satisfy beside it. It imports nothing of ours."""

import functools
import math
from collections import Counter
from itertools import combinations

MEASURES = {
    "cosine": lambda c, a, b: c / math.sqrt(a * b),
    "jaccard": lambda c, a, b: c / (a + b - c),
    "dice": lambda c, a, b: 2 * c / (a + b),
    "all_confidence": lambda c, a, b: c / max(a, b),
    "overlap": lambda c, a, b: c / min(a, b),
}
ROUNDING = 1e-12


class Exact:
    def __init__(self, transactions, weights=None):
        self.transactions, self.support, self.count = 0, Counter(), Counter()
        self.partners = Counter()
        for index, transaction in enumerate(transactions):
            weight = 1 if weights is None else weights[index]
            items = sorted(set(map(str, transaction)))
            if items and weight:
                self.transactions += weight
                self.support.update(dict.fromkeys(items, weight))
                self.partners.update(dict.fromkeys(items, weight * (len(items) - 1)))
                self.count.update(dict.fromkeys(combinations(items, 2), weight))

    def together(self, one, other):
        return self.count[min(one, other), max(one, other)]

    def lift(self, one, other):
        return self.together(one, other) * self.transactions / (self.support[one] * self.support[other])

    def scores(self, measure="cosine", min_support=1, exclude=()):
        """Every eligible pair that occurred, with its similarity."""
        return {
            (a, b): MEASURES[measure](count, self.support[a], self.support[b])
            for (a, b), count in self.count.items()
            if min(self.support[a], self.support[b]) >= min_support and a not in exclude and b not in exclude
        }

    def top(self, k, measure="cosine", min_support=1, exclude=()):
        scores = self.scores(measure, min_support, exclude)
        return sorted(scores, key=lambda pair: (-scores[pair], -self.count[pair], pair))[:k]

    def confidences(self, min_support=1):
        pairs = self.scores(min_support=min_support)
        return {
            (a, b): self.together(a, b) / self.support[a] for pair in pairs for a, b in (pair, pair[::-1])
        }

    def neighbours(self, cart, measure="cosine", min_support=1):
        best = {}
        for given, other, count in self._leaving(cart, min_support):
            score = MEASURES[measure](count, self.support[given], self.support[other])
            best[other] = max(best.get(other, 0), score)
        return best

    def recommendations(self, cart, min_support=1, min_lift=0, min_count=0, linked=False):
        """By the manual's formula."""
        scores = {}
        for given, other, c in self._leaving(cart, min_support):
            share = self.beyond_chance(given, other) if linked else 1
            if self.lift(given, other) >= min_lift and c >= min_count and share:
                a, b = self.support[given], self.support[other]
                evidence = max(c - 1, 0) + min(c, 1) * b / self.transactions
                scores.setdefault(other, []).append(share * evidence / (a**0.85 * b**0.15))
        return {
            item: 1 - math.prod(1 - one / 2**rank for rank, one in enumerate(sorted(each, reverse=True)[:3]))
            for item, each in scores.items()
        }

    @functools.cached_property
    def _capped_partners(self):
        mean_length = self.support.total() / self.transactions
        return Counter(
            {item: min(had, 5 * mean_length * self.support[item]) for item, had in self.partners.items()}
        )

    def beyond_chance(self, one, other):
        c, partners = self.together(one, other), self._capped_partners
        share = self.support[one] / self.transactions
        expected = max(
            partners[one] * partners[other] / partners.total(), share * (1 - share) * self.support[other]
        )
        is_significant = 2 * (c * math.log(c / expected) - c + expected) >= 3.84
        return 1 - (expected + expected**0.5) / c if c >= 2 * expected and is_significant else 0

    def _leaving(self, cart, min_support):
        """Each eligible pair of an item in the cart with one outside it, and its count."""
        eligible = [item for item, support in self.support.items() if support >= min_support]
        for given in (item for item in eligible if item in cart):
            for other in eligible:
                if other not in cart and (count := self.together(given, other)):
                    yield given, other, count


def assert_honest(answer, listed, truth, k):
    """`listed` maps each entry's key to (estimate, lower, upper); `truth` maps eligible keys to scores."""
    assert len(listed) == len(answer) <= k
    for key, (estimate, lower, upper) in listed.items():
        assert key in truth, f"{key} is listed but not eligible"
        assert lower - ROUNDING <= truth[key] <= upper + ROUNDING, key
        assert 0 <= lower <= estimate <= upper <= 1, key
    best_unlisted = max((score for key, score in truth.items() if key not in listed), default=0)
    assert best_unlisted <= answer.unlisted_at_most + ROUNDING
    if answer.certified:
        assert len(listed) == min(k, len(truth))
        assert all(truth[key] >= best_unlisted - ROUNDING for key in listed)
    assert bool(answer.hint) == (not listed)


def assert_honest_pairs(answer, exact, k, exclude=()):
    listed = {(pair.a, pair.b): (pair.similarity, pair.lower, pair.upper) for pair in answer}
    assert_honest(answer, listed, exact.scores(answer.measure, answer.min_support, exclude), k)
    for pair in answer:
        assert pair.count <= exact.together(pair.a, pair.b) * (1 + ROUNDING)
        assert pair.support_a <= exact.support[pair.a] * (1 + ROUNDING)
        assert pair.support_b <= exact.support[pair.b] * (1 + ROUNDING)


def assert_all_honest(miner, exact, k, min_support=None):
    """Check pairs and neighbours under every measure, and rules."""
    for measure in MEASURES:
        assert_honest_pairs(miner.top_pairs(k, measure=measure, min_support=min_support), exact, k)
        for cart in [[pair.a] for pair in miner.top_pairs(2)] + [[p.a, p.b] for p in miner.top_pairs(1)]:
            answer = miner.similar(cart, k, measure=measure, min_support=min_support)
            listed = {one.item: (one.similarity, one.lower, one.upper) for one in answer}
            assert_honest(answer, listed, exact.neighbours(cart, measure, answer.min_support), k)
    rules = miner.rules(k, min_support=min_support)
    listed = {(rule.antecedent, rule.consequent): (rule.confidence, rule.lower, rule.upper) for rule in rules}
    assert_honest(rules, listed, exact.confidences(rules.min_support), k)
