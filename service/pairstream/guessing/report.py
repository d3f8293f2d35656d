"""What `inspect` prints. Lines hold the messages' own text, so pass each through `printable`."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from pairstream.common.settings import flag
from pairstream.common.text import quoted
from pairstream.guessing.choices import Choice, counted
from pairstream.guessing.names import is_secret
from pairstream.guessing.sample import Sampled, Trial, documents_of, plain_lines, values_of
from pairstream.guessing.shell import quote
from pairstream.reading.conditions import as_text
from pairstream.reading.envelopes import DELETE, INSERT, UPDATE
from pairstream.reading.events import CANCELS, Events
from pairstream.reading.interpreter import Interpreter
from pairstream.reading.json_values import opened
from pairstream.reading.list_path import DEFAULT_KEY
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.paths import Steps, Wildcard
from pairstream.reading.settings import MessageSettings

_ITEMS_SHOWN = 8
_EVENTS_SHOWN = 3
_ELEMENTS_SHOWN = 4
_DEEPEST_SHOWN = 8
_LONGEST_TEXT = 60
_LONGEST_EXCERPT = 600
_MORE = "..."
_TAKES_BACK = "takes back"
_OPERATIONS = {INSERT: "(insert) ", UPDATE: "(update) ", DELETE: "(delete) "}


def examples(messages: Sequence[Sampled], trials: dict[str, Trial], count: int) -> Iterator[str]:
    """Show some messages beside what each trial, by its title, makes of them."""
    fates = {title: _fates(messages, trial) for title, trial in trials.items()}
    paths = [steps for trial in trials.values() for steps in _paths(trial.settings)]
    last = list(trials)[-1]
    for at in _varied(fates[last], len(messages))[:count]:
        message = messages[at]
        yield f"{message.topic()}, partition {message.partition()}, offset {message.offset()}"
        yield f"  {_shortened(_message_text(message, trials[last].settings, paths), _LONGEST_EXCERPT)}"
        for title in trials:
            lines = fates[title][at]
            yield from (f"  {title}: {line}" for line in lines[:_EVENTS_SHOWN])
            if len(lines) > _EVENTS_SHOWN:
                yield f"  {title}: and {len(lines) - _EVENTS_SHOWN:,} more"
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


def _fates(messages: Sequence[Sampled], trial: Trial) -> dict[int, list[str]]:
    """Say what becomes of each message: its events, and why it is skipped, at once or for its id."""
    events, skips = Decoder(trial.settings).events(values_of(messages, trial.settings), messages)
    fates = defaultdict(list)
    for position, text in _event_texts(events.taken()):
        fates[position].append(text)
    at_once = {(skip.position, skip.reason) for skip in skips}
    for skip in dict.fromkeys(trial.skips):
        verb = "skipped" if (skip.position, skip.reason) in at_once else "then skipped"
        fates[skip.position].append(f"{verb} as {skip.reason}: {skip.detail}")
    return fates


def _event_texts(events: Events) -> Iterator[tuple[int, str]]:
    columns = {"group": events.group, "id": events.id}
    labels = {noun: texts.to_list() for noun, texts in columns.items() if texts is not None}
    for row, (position, basket) in enumerate(
        zip(events.position.tolist(), events.items.to_lists(), strict=True)
    ):
        label = ", ".join(f"{noun} {quoted(texts[row])}" for noun, texts in labels.items() if texts[row])
        items = list(dict.fromkeys(basket))
        more = f" and {len(items) - _ITEMS_SHOWN:,} more" if len(items) > _ITEMS_SHOWN else ""
        listed = f"[{', '.join(map(quoted, items[:_ITEMS_SHOWN]))}{more}]"
        if events.kind[row] & CANCELS:
            yield position, f"{_TAKES_BACK} {label}"
        else:
            yield position, f"{listed} ({label})" if label else listed


def _varied(fates: dict[int, list[str]], size: int) -> list[int]:
    """Pick the newest message of each fate, beginning with a counted one, and then the newest of the rest."""
    newest_first = range(size - 1, -1, -1)
    by_fate: dict[tuple[bool, bool, str], int] = {}
    for at in newest_first:
        is_counted = any(line.startswith("[") for line in fates[at])
        cancels = any(line.startswith(_TAKES_BACK) for line in fates[at])
        # With --each, even a counted message may have elements that are filtered.
        reasons = (line.partition(":")[0] for line in fates[at] if not line.startswith(("[", _TAKES_BACK)))
        reason = next((one for one in reasons if not one.endswith("filtered")), "")
        by_fate.setdefault((not is_counted or bool(reason), not cancels, reason), at)
    return list(dict.fromkeys(chain(map(by_fate.__getitem__, sorted(by_fate)), newest_first)))


def _paths(settings: MessageSettings) -> list[Steps]:
    """Each path also as it would start from outside a line, or outside the list of --each."""
    interpreter = Interpreter(settings)
    selection = interpreter.selection
    paths = [*interpreter.paths, (DEFAULT_KEY,)]
    for items in selection.items_paths:
        for start in (items.steps[: items.holder_depth], items.steps[: items.line_depth]):
            paths += [(*start, *condition.steps) for condition in selection.item_conditions]
    if selection.each is not None:
        paths += [(*selection.each.steps, *steps) for steps in paths]
    return paths


def _message_text(message: Sampled, settings: MessageSettings, paths: list[Steps]) -> str:
    (value,) = values_of([message], settings)
    if value is None:
        return "(no value)"
    if lines := plain_lines([value]):
        return lines[0]
    documents, faults = documents_of([message], settings)
    if faults:
        return repr(value[:100])[1:]
    return _OPERATIONS.get(documents.operations[0], "") + _excerpt(documents.rows[0], paths, spare_keys=6)


def _excerpt(value: object, paths: Iterable[Steps], spare_keys: int = 3, depth: int = 0) -> str:
    """Write JSON with gaps. An object shows the keys on `paths`, and is filled up to `spare_keys`."""
    inside = opened(value)
    if not isinstance(inside, dict | list):
        return _plain(inside)
    if depth == _DEEPEST_SHOWN:
        return _MORE
    paths = [steps for steps in paths if steps]
    if isinstance(inside, list):
        rests = [steps[1:] if isinstance(steps[0], Wildcard) else steps for steps in paths]
        parts = [_excerpt(one, rests, 2, depth + 1) for one in inside[:_ELEMENTS_SHOWN]]
        return f"[{_joined(parts, len(inside))}]"
    firsts = {steps[0] for steps in paths}
    used = [key for key in inside if key in firsts]
    spare = [key for key in inside if key not in firsts][: max(spare_keys - len(used), 0)]
    parts = []
    for key in filter({*used, *spare}.__contains__, inside):
        rests = [steps[1:] for steps in paths if steps[0] == key or isinstance(steps[0], Wildcard)]
        shown = '"***"' if is_secret(str(key)) else _excerpt(inside[key], rests, 2, depth + 1)
        parts.append(f"{_plain(key)}: {shown}")
    return f"{{{_joined(parts, len(inside))}}}"


def _shortened(text: str, limit: int = _LONGEST_TEXT) -> str:
    return text if len(text) <= limit else text[:limit] + _MORE


def _plain(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(_shortened(value), ensure_ascii=False)
    return _shortened(as_text(value) or _MORE)


def _joined(parts: list[str], total: int) -> str:
    return ", ".join(parts + [_MORE] * (total > len(parts)))
