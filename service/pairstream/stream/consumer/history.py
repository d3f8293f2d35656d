"""`--history`: the counts that a first start begins from. From then on they are part of each checkpoint."""

import logging
from pathlib import Path

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError, SettingsError
from pairstream.mining.core import CoreMiner
from pairstream.state.read_only import open_miner, read_saved
from pairstream.stream.consumer.source_offsets import SourceOffsets
from pairstream.stream.kafka.subscription import Subscription
from pairstream.stream.summaries.worker_summary import counting_settings, differences

log = logging.getLogger(__name__)


def begin_with_history(miner: CoreMiner, path: Path, *, is_merger: bool) -> None:
    """`miner` has counted nothing. It keeps its own measure and limits, as it would after a restart."""
    try:
        history = open_miner(path).core
    except PairstreamError as error:
        raise PairstreamError(f"--history: {error}") from None
    settings = miner.settings
    needed = counting_settings(settings) if is_merger else settings.meaning()
    if different := differences(counting_settings(history.settings), needed):
        raise SettingsError(
            f"--history {path} was made with {different}. Use the same here, or mine the history again"
        )
    miner.restore(history.state())
    log.info("Beginning with the history in %s, which knows %s items", path, f"{miner.items_held:,}")


def check_overlap(path: Path, subscription: Subscription, start_from: str) -> None:
    """Another consumer's state is a history too, but only its counts are taken, and not its offsets."""
    topics = _counted_topics(path)
    if start_from == "earliest" and (shared := list(filter(subscription.selects, topics))):
        raise SettingsError(
            f"--history {path} has counted {', '.join(shared)} already, and reading from earliest would "
            "count it twice. To go on from there, use it as --state-dir. Otherwise give a --start-from "
            "after the last message that it counted"
        )
    if topics:
        log.warning(
            "--history %s has counted %s, and its offsets are not used: what is read again counts twice",
            path,
            ", ".join(topics),
        )


def _counted_topics(path: Path) -> list[str]:
    """A saved miner has none."""

    def topics(tree: Tree) -> list[str]:
        return list(SourceOffsets.restored(tree["position"]).topics) if "position" in tree else []

    return read_saved(path, topics)


def check_resumed_history(given: str | None, began_with: str | None, folder: Path) -> None:
    """On a restart, the file is not read."""
    if given is None:
        return
    if began_with is None:
        raise PairstreamError(
            f"--history applies to a first start, and {folder} has counts that began without it. Leave it "
            "out, or give another --state-dir to count the history and the topic again"
        )
    if given == began_with:
        log.info("The history is in the checkpoint already, so %s is not read again", given)
    else:
        log.warning("--history %s is not added: the counts in %s began with %s", given, folder, began_with)
