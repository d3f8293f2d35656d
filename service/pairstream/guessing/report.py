"""What `inspect` prints. Lines hold the messages' own text, so pass each through `printable`."""

from collections import Counter
from collections.abc import Iterator, Sequence

from pairstream.common.settings import flag
from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.formats.messages.events import CANCELS, Event
from pairstream.formats.messages.parser import MessageParser
from pairstream.guessing.choices import Choice, counted
from pairstream.guessing.excerpts import excerpt, shortened
from pairstream.guessing.sample import Sampled, Trial, value_of
from pairstream.guessing.shell import quote
from pairstream.guessing.table import document_parser
from pairstream.reading.messages.formats import is_plain_line
from pairstream.reading.messages.settings import MessageSettings
from pairstream.reading.paths import Steps

_ITEMS_SHOWN = 8
_EVENTS_SHOWN = 3
_LONGEST_EXCERPT = 600


def examples(messages: Sequence[Sampled], trials: dict[str, Trial], count: int) -> Iterator[str]:
    """Show some messages beside what each trial, by its title, makes of them."""
    parsers = {title: MessageParser(trial.settings) for title, trial in trials.items()}
    paths = [steps for parser in parsers.values() for steps in _paths(parser)]
    last = list(trials.values())[-1]
    for at in _varied(messages, last, count):
        message = messages[at]
        yield f"{message.topic()}, partition {message.partition()}, offset {message.offset()}"
        yield f"  {shortened(_message_text(message, last.settings, paths), _LONGEST_EXCERPT)}"
        for title, parser in parsers.items():
            events = parser.events(value_of(message, parser.settings), message)
            for event in events[:_EVENTS_SHOWN]:
                yield f"  {title}: {_event_text(event, parser.settings)}"
            if len(events) > _EVENTS_SHOWN:
                yield f"  {title}: and {len(events) - _EVENTS_SHOWN:,} more"
            own = [event.skip[0] for event in events if event.skip]
            later = {skip.reason: skip for skip in trials[title].skips if skip.position == at}
            for skip in (skip for reason, skip in later.items() if reason not in own):
                yield f"  {title}: then skipped as {skip.reason}: {skip.detail}"
        yield ""


def outcome(trial: Trial) -> Iterator[str]:
    transactions = trial.transactions.total()
    items = Counter(item for basket in trial.transactions.elements() for item in sorted(basket))
    if transactions:
        mean = items.total() / transactions
        size = f"{mean:.1f} items each on average, {counted(len(items), 'different item')}"
        yield f"  {counted(transactions, 'transaction')}, {size}"
        commonest = (f"{quoted(item)} ({count:,})" for item, count in items.most_common(5))
        yield f"  commonest: {', '.join(commonest)}"
    else:
        yield "  no transactions"
    if trial.replaced or trial.cancelled:
        yield f"  {trial.replaced:,} replaced, {trial.cancelled:,} cancelled"
    for reason, count in Counter(skip.reason for skip in trial.skips).most_common():
        first = next(skip for skip in trial.skips if skip.reason == reason)
        yield f"  {count:,} {'bad' if first.bad else 'left out'}, {reason}: {first.detail}"
    if trial.warning:
        yield f"  warning: {trial.warning}"


def explanation(choice: Choice) -> Iterator[str]:
    name = flag(choice.setting)
    if choice.values:
        yield f"  {' '.join(f'{name} {quote(value)}' for value in choice.values)}"
        yield f"      {choice.reason}"
    else:
        yield f"  no {name}"
    if choice.doubt:
        yield f"      UNSURE: {choice.doubt}"
    if choice.alternatives:
        yield f"      or: {', '.join(map(quote, choice.alternatives))}"


def _varied(messages: Sequence[Sampled], trial: Trial, count: int) -> list[int]:
    """Pick the newest message of each fate, beginning with a counted one, and then the newest of the rest."""
    parser = MessageParser(trial.settings)
    # With --each, even a counted message may have elements that are filtered.
    reasons = {skip.position: skip.reason for skip in trial.skips if skip.reason != "filtered"}
    newest_first = range(len(messages) - 1, -1, -1)
    by_fate: dict[tuple[str, bool, bool], int] = {}
    for at in newest_first:
        events = parser.events(value_of(messages[at], trial.settings), messages[at])
        cancels = any(event.kind & CANCELS for event in events)
        by_fate.setdefault((reasons.get(at, ""), cancels, all(event.skip for event in events)), at)
    chosen = dict.fromkeys([*(by_fate[fate] for fate in sorted(by_fate)), *newest_first])
    return list(chosen)[:count]


def _paths(parser: MessageParser) -> list[Steps]:
    """Each path also as it would start from outside an envelope, or outside the list of --each."""
    paths = [*parser.selection.paths, parser.key_steps, parser.id_steps, parser.time_steps, ("items",)]
    paths += [condition.steps for condition in parser.cancels]
    items = parser.selection.items_path
    for start in (items.steps[: items.holder_depth], items.steps[: items.line_depth]):
        paths += [(*start, *condition.steps) for condition in parser.selection.item_conditions]
    if parser.selection.each is not None:
        paths += [(*parser.selection.each.steps, *steps) for steps in paths]
    return paths


def _message_text(message: Sampled, settings: MessageSettings, paths: list[Steps]) -> str:
    value = value_of(message, settings)
    if value is None:
        return "(no value)"
    try:
        document = document_parser(settings).document(value, message)
    except BadTransactionError:
        return repr(value[:100])[1:]
    if is_plain_line(value):
        return value.decode(errors="replace")
    operation = f"(change event, op {document.operation}) " if document.operation else ""
    return operation + excerpt(document.row, paths, spare_keys=6)


def _event_text(event: Event, settings: MessageSettings) -> str:
    if event.skip is not None:
        return "skipped as {}: {}".format(*event.skip)
    names = list(event.names)
    group = names.pop(0) if settings.group_by else ""
    label = f"id {quoted(names.pop(0))}" if settings.id_path else ""
    if event.kind & CANCELS:
        return f"takes back {label}"
    more = f" and {len(names) - _ITEMS_SHOWN:,} more" if len(names) > _ITEMS_SHOWN else ""
    labels = ", ".join(filter(None, [group and f"group {quoted(group)}", label]))
    return f"[{', '.join(map(quoted, names[:_ITEMS_SHOWN]))}{more}]" + (f" ({labels})" if labels else "")
