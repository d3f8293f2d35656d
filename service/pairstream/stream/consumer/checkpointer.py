"""The consumer's durable state: counts, offsets and tallies, always saved and restored together."""

import logging
import re
import time
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from pydantic import SecretStr

from pairstream.common.arrays import Tree
from pairstream.errors import PairstreamError
from pairstream.formats.messages import MessageSettings
from pairstream.mining.core import CoreMiner
from pairstream.mining.settings import MiningSettings
from pairstream.monitoring.problems import Problems
from pairstream.state.checkpoints import Checkpoints
from pairstream.state.status import CheckpointStatus, Tally
from pairstream.stream.counting import Intake
from pairstream.stream.kafka.dead_letters import DeadLetters
from pairstream.stream.kafka.offsets import Position
from pairstream.stream.settings import ConsumerSettings
from pairstream.stream.summaries.merging import SummaryIntake
from pairstream.stream.summaries.worker_summary import counting_settings, differences

log = logging.getLogger(__name__)


class Ledger:
    def __init__(
        self,
        folder: Path,
        topic: str,
        settings: ConsumerSettings,
        messages: MessageSettings,
        mining: MiningSettings,
        letters: DeadLetters | None,
        problems: Problems,
    ) -> None:
        def new_intake() -> Intake | SummaryIntake:
            if settings.summaries_topic:
                return SummaryIntake(CoreMiner(mining), settings.accept_data_loss)
            miner = CoreMiner(mining, fold_in_background=True)
            return Intake(miner, messages, settings.bad_start_limit, letters)

        # Fixed settings decide what the counts mean. Adjustable ones may change for later messages.
        self._fixed = mining.meaning() | {
            "summaries_topic": settings.summaries_topic,
            "group_by": messages.group_by,
        }
        if settings.summaries_topic:
            self._fixed |= counting_settings(mining)
        self._adjustable = messages.meaning() | {
            "schema_registry_url": _without_login(messages.schema_registry_url),
            "max_transaction_size": messages.max_transaction_size,
        }
        self._folder, self._checkpoints = folder, Checkpoints(folder)
        self._new_intake, self._problems = new_intake, problems
        self.intake, self.position = new_intake(), Position(settings.summaries_topic or topic)
        self.last_checkpoint: CheckpointStatus | None = None
        self.unsaved_since: datetime | None = None
        self.failures, self.resumed_from = 0, Tally()

    def load(self) -> None:
        """Continue from the newest good checkpoint, if there is any. Raises if it can't be used."""
        restored = self._checkpoints.load(self._restore)
        if self._checkpoints.latest and (damaged := "; ".join(self._checkpoints.passed_over)):
            name = self._checkpoints.latest.path.name
            self._problems.report("recovery", f"Fell back to {name} and replayed, because {damaged}")
        if restored is None or self._checkpoints.latest is None:
            log.info(
                "Nothing is counted in %s yet: reading %s from its start", self._folder, self.position.topic
            )
            return
        self.intake, self.position, saved_at = restored
        self.resumed_from.add(self.intake.tally)
        path, size = self._checkpoints.latest
        self.last_checkpoint = CheckpointStatus(saved_at, size, None)
        log.info("Resuming from %s, after %s transactions", path, f"{self.intake.tally.transactions:,}")

    def note_change(self) -> None:
        self.unsaved_since = self.unsaved_since or datetime.now(UTC)

    def save(self) -> bool:
        """A failure is reported, and leaves the last checkpoint good."""
        started, saved_at = time.perf_counter(), datetime.now(UTC)
        tree = {
            "saved_at": saved_at.isoformat(),
            "fixed_settings": self._fixed,
            "adjustable_settings": self._adjustable,
            "position": msgspec.to_builtins(self.position),
            "tally": msgspec.to_builtins(self.intake.tally),
            "intake": self.intake.state(),
            "miner": self.intake.miner.state(),
        }
        try:
            saved = self._checkpoints.save(tree)
        except OSError as error:
            self.failures += 1
            self._problems.report(
                "checkpoint", f"Can't save a checkpoint in {self._folder}: {error.strerror}"
            )
            return False
        self._problems.report("checkpoint", None)
        self.last_checkpoint = CheckpointStatus(saved_at, saved.size, time.perf_counter() - started)
        self.unsaved_since = None
        return True

    def _restore(self, tree: Tree) -> tuple[Intake | SummaryIntake, Position, datetime] | None:
        position = msgspec.convert(tree["position"], Position, str_keys=True)
        tally = msgspec.convert(tree["tally"], Tally)
        refused = differences(
            {"topic": position.topic, **tree["fixed_settings"]}, {"topic": self.position.topic, **self._fixed}
        )
        adjusted = differences(tree["adjustable_settings"], self._adjustable)
        # Settings that counted nothing were probably wrong, so their messages deserve another reading.
        if (refused or adjusted) and not tally.transactions:
            return None
        if refused:
            raise PairstreamError(
                f"the checkpoint in {self._folder} was made with {refused}. Go back to that, or give "
                "another --state-dir to count again from the start of the topic"
            )
        if adjusted:
            log.warning(
                "The counts so far were made with %s. The change applies to later messages; "
                "to count the earlier ones again, give a new --state-dir",
                adjusted,
            )
        intake = self._new_intake()
        intake.tally = tally
        intake.miner.restore(tree["miner"])
        intake.restore(tree["intake"])
        _check_times(intake.miner)
        return intake, position, datetime.fromisoformat(tree["saved_at"])


def _without_login(url: SecretStr | None) -> str | None:
    return None if url is None else re.sub("//.*@", "//", url.get_secret_value())


def _check_times(miner: CoreMiner) -> None:
    """Under a half-life, a count from an impossible time would grow instead of fading."""
    if miner.settings.half_life:
        snapshot = miner.snapshot()
        counts, earliest = snapshot.counts, snapshot.counts.waiting.times.min(initial=0)
        if not all(
            0 <= one <= counts.now for one in (earliest, counts.summary_time, snapshot.uncounted.time)
        ):
            raise ValueError("its counts are dated before 1970, or after its newest record")
