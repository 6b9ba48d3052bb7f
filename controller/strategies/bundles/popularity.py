"""The request probabilities that the provider is assumed to know."""

from bisect import bisect_right
from math import inf

from cdnbase.errors import InputError
from traces.generators.news import NewsCatalogue
from traces.model import Catalogue


class Popularity:
    """Ranks the articles published so far, and gives each the law's probability for its rank."""

    def __init__(self, catalogue: Catalogue) -> None:
        if not isinstance(catalogue, NewsCatalogue) or catalogue.published_s is None:
            raise InputError(
                "trace: bundles are chosen by each object's request probability, which this trace "
                "does not state; use `trace: {generator: news}`, or the strategy `peer-assisted`"
            )
        self._published_s: list[float] = [*catalogue.published_s.tolist(), inf]
        self._rank_shares: list[float] = catalogue.rank_shares.tolist()
        self._shares: dict[int, float] = {}
        self._valid_until_s = -inf

    def at(self, time_s: float) -> dict[int, float]:
        """The probability of each article on sale, highest first. Time never goes back."""
        if time_s >= self._valid_until_s:
            published = bisect_right(self._published_s, time_s)
            self._shares = dict(zip(range(published)[::-1], self._rank_shares, strict=False))
            self._valid_until_s = self._published_s[published]
        return self._shares
