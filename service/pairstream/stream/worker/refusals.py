"""The settings that workers can't honour, because they keep no state."""

from pairstream.errors import SettingsError
from pairstream.mining.settings import MiningSettings
from pairstream.reading.messages.settings import MessageSettings
from pairstream.stream.settings import SourceSettings


def refuse_conflicts(kafka: SourceSettings, messages: MessageSettings, mining: MiningSettings) -> None:
    mining.require_mergeable()
    if messages.group_by is not None:
        raise SettingsError(
            "workers can't honour --group-by: they keep nothing, so a rebalance would cut open groups. "
            "Use a single `pairstream consume`, or gather the lines into orders upstream"
        )
    if messages.id_path is not None:
        raise SettingsError(
            "workers can't honour --id-path or --cancel-where: they keep nothing, so none knows what was "
            "counted for an id. Use a single `pairstream consume`"
        )
    if kafka.starts_from_now:
        raise SettingsError(
            f"workers can't honour --start-from {kafka.start_from}: they keep nothing, so each would take it "
            "for another moment, and pass over messages of partitions that it gets later. Give a date or time"
        )
