"""Turns what earlier releases stored into today's format. No other code knows that there were others.

To change anything that is stored, raise `container.FORMAT_VERSION`, add a step to `migrated`, and store files
of the new format with the scripts in tests/state. A chain of changes is put together before it comes here.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from pairstream.common.arrays import Tree
from pairstream.common.baskets import Baskets
from pairstream.mining.items.names import Names, saved_names
from pairstream.mining.measures import CODES
from pairstream.mining.settings import MiningSettings
from pairstream.reading.names import names
from pairstream.reading.outcomes import NO_TIME


def migrated(tree: Tree, version: int) -> Tree:
    """Take over a checkpoint, a saved miner, a worker's summary or an entry of the stored catalogue.

    Raises one of `container.MALFORMED`.
    """
    if version < 3:
        _to_format_3(tree)
    return tree


def _to_format_3(tree: Tree) -> None:
    if "position" in tree:
        _complete_checkpoint(tree)
    if "stretch" in tree:
        tree["ranges"] = [tree.pop("stretch")]
    if counts := tree.get("miner") or tree.get("digest"):
        _complete_counts(counts)
        _respell(counts, tree.get("intake", {}).get("reader", {}))
    if "rows" in tree:
        # Two rows may now have one id. The catalogue keeps the later, as it does for any repeat.
        ids = Names(**tree["rows"]["items"]).to_list()
        tree["rows"]["items"] = Names.of([new or old for old, new in _spellings(ids)])._asdict()


def _complete_counts(counts: Tree) -> None:
    """Format 1 packed no tallies and took nothing back, and its summaries forgot no items."""
    engine = counts.get("engine", counts)
    summaries = [engine["answer"]] if "answer" in engine else [part["summary"] for part in engine["parts"]]
    for summary in summaries:
        summary.setdefault("packed", np.empty(0, np.uint32))
    if "waiting" in engine:
        engine["waiting"].setdefault("removed", np.empty(0, np.bool_))
    counts.setdefault("forgotten", {"items": 0, "ledgers": []})


def _complete_checkpoint(tree: Tree) -> None:
    """Format 1 read one topic from its start, and format 2 left out some of what was empty."""
    if "topics" not in (position := tree["position"]):
        tree["position"] = {"topics": [position], "subscribed": [position["topic"]]}
    tree.setdefault("start_from", "earliest")
    tree.setdefault("history", None)
    if "mining_settings" not in tree:
        tree["mining_settings"] = _likely_settings(tree)
    if "reader" in (intake := tree["intake"]):
        intake.setdefault("changes", {})
        intake.setdefault("first_offsets", [])
        if "orders" in intake["reader"]:
            intake["reader"]["orders"]["log"].setdefault("forgotten_until", NO_TIME)


def _likely_settings(tree: Tree) -> Tree:
    """Format 1 kept only the settings that counts depend on. With these, opening it drops none of them."""
    engine = tree["miner"]["engine"]
    items = len(tree["miner"]["names"]["bounds"]) - 1
    settings: Tree = {"max_items": max(items, MiningSettings().max_items)}
    if "bounding" in engine:
        measures = {code: name for name, code in CODES.items()}
        settings |= {"measure": measures[engine["bounding"]], "max_pairs": engine["max_pairs"]}
    settings |= tree["fixed_settings"]
    return {name: settings[name] for name in MiningSettings.model_fields if settings.get(name) is not None}


def _respell(counts: Tree, reader: Tree) -> None:
    """Before format 3, `10.0` and a no-break space stayed in an item's name. Ids and keys still keep them.

    The miner, the remembered orders and the open groups must agree on every name, or an order could not be
    taken back. So there is one decision for all.
    """
    known = saved_names(counts["names"]).to_list()
    orders = reader["orders"]["log"]["items"] if "orders" in reader else None
    ordered = saved_names({"text": orders["text"], "bounds": orders["stops"]}).to_list() if orders else []
    groups = Baskets(**reader["groups"]["names"]).to_lists() if "groups" in reader else []
    stored = list(dict.fromkeys(chain(known, ordered, *(items for _key, *items in groups))))
    new = _new_spellings(stored)
    if not new:
        return
    counts["names"] = Names.of([new.get(name, name) for name in known])._asdict()
    if orders:
        orders["text"], orders["stops"] = Names.of([new.get(name, name) for name in ordered])
    if groups:
        respelt = [[key, *(new.get(item, item) for item in items)] for key, *items in groups]
        reader["groups"]["names"] = Baskets.from_lists(respelt)._asdict()
    # What a forgotten item had counted is found by a hash of its name, and it will come back with another.
    for sketch in counts["forgotten"]["ledgers"]:
        sketch["buckets"] = np.full_like(sketch["buckets"], sketch["buckets"].max())


def _new_spellings(stored: list[str]) -> dict[str, str]:
    r"""A name stays as it is if it would be blank, or another's.

    >>> _new_spellings(["10.0", "7.0", "7", "NULL", "a\xa0b", "a\u202fb"])
    {'10.0': '10', 'a\xa0b': 'a b'}
    """
    taken = {"", *stored}
    new = {}
    # In order, so that replicas agree on which of two names gets the spelling that both would have.
    for name, spelling in sorted(pair for pair in _spellings(stored) if pair[0] != pair[1]):
        if spelling not in taken:
            taken.add(spelling)
            new[name] = spelling
    return new


def _spellings(stored: list[str]) -> Iterator[tuple[str, str]]:
    """Each name, and what today's rule makes of it, which is empty for a blank."""
    return zip(stored, names(stored)[0].to_list(), strict=True)
