"""The questions of `Miner` that need no item to start from."""

from collections.abc import Iterable

from pairstream.miner.keywords import naming_keywords
from pairstream.miner.queries import Queries, _query
from pairstream.mining.queries import best_sellers
from pairstream.mining.queries.best_sellers import PopularItems, TrendingItems


class BestSellers(Queries):
    @naming_keywords()
    def popular(
        self, k: int = 10, *, where: str | Iterable[str] = (), exclude: Iterable[object] = ()
    ) -> PopularItems:
        """The items that were in the most transactions, as `GET /popular` gives them.

        Args:
            k: The most entries to list, up to 10,000.
            where: Conditions on the catalogue's attributes, such as "category=drinks".
            exclude: Items to leave out.

        Returns:
            The best sellers, best first.

        Raises:
            SettingsError: A parameter is wrong.

        Example:
            >>> from pairstream import Miner
            >>> miner = Miner()
            >>> miner.update([["gin", "tonic"], ["gin", "lime"], ["gin", "tonic"]])
            >>> [(one.item, one.support) for one in miner.popular(2)]
            [('gin', 3), ('tonic', 2)]
        """
        return best_sellers.popular(self._answering(), _query(exclude, k=k, where=where))

    @naming_keywords()
    def trending(
        self, k: int = 10, *, where: str | Iterable[str] = (), exclude: Iterable[object] = ()
    ) -> TrendingItems:
        """The items whose recent sales most surely exceed their usual share, as `GET /trending` gives them.

        Args:
            k: The most entries to list, up to 10,000.
            where: Conditions on the catalogue's attributes, such as "category=drinks".
            exclude: Items to leave out.

        Returns:
            The trending items, surest first. If `update` was given no times, `as_of` is None.

        Raises:
            SettingsError: A parameter is wrong.

        Example:
            >>> from pairstream import Miner
            >>> miner = Miner(trend_half_life="3d")
            >>> days = [f"2024-05-{day:02}" for day in range(1, 31)]
            >>> miner.update([["milk", "bread"]] * 300, timestamps=days * 10)
            >>> miner.update([["milk", "charcoal"]] * 12, timestamps=["2024-05-30"] * 12)
            >>> [(one.item, one.recent) for one in miner.trending()]
            [('charcoal', 12.0)]
        """
        return best_sellers.trending(self._answering(), _query(exclude, k=k, where=where))
