"""Seeded messages near the edges of every form, and the check that the decoder agrees with the reference."""

import gzip
import json
from collections import Counter

from pairstream.reading.events import CANCELS
from pairstream.reading.messages.decoder import Decoder
from pairstream.reading.settings import MessageSettings
from tests.reading.messages import reference
from tests.reading.messages.reading import FakeRecord

SETTINGS = [
    {},
    {"separator": "space", "max_transaction_size": 3},
    {"separator": "newline"},
    {"separator": "tab"},
    {"separator": ", "},
    {"separator": "é"},
    {"items_path": "a"},
    {"items_path": "a[].b"},
    {"items_path": "[].a"},
    {"items_path": "a.é[][]"},
    {"items_path": "a", "where": ("op!=x",)},
    {"where": ("a=x", "a=1", "a=true", "a=")},
    {"items_path": "a", "where": ("a!=x", "b.a!=null")},
    {"items_path": "a.b", "where": ("a!=1", "b=null")},
    {"items_path": "a", "group_by": "b"},
    {"items_path": "a", "group_by": "a"},
    {"items_path": "a.a", "group_by": "a.b", "where": ("a.b!=é",)},
    {"items_path": "a", "where": ("b>0",)},
    {"items_path": "a", "where": ("b!~*x*1", "é!~m*k*")},
    {"items_path": "a[].b", "item_where": ("a!=x",)},
    {"items_path": "a[].b", "item_where": ("b<=1",), "where": ("b!=1",)},
    {"items_path": "a", "item_where": ("b=null",), "where": ("b!=x",)},
    {"item_where": ("a!=1",)},
    {"items_path": "a", "id_path": "b", "cancel_where": ("a=x", "a>0")},
    {"items_path": "a", "where": ("source.a=x", "after.b!=1")},
    {"items_path": "a.*"},
    {"items_path": "a.*.b", "item_where": ("a!=x",)},
    {"items_path": "a[].b.a", "item_where": ("é!=x",)},
    {"items_path": "a.b", "item_where": ("é!=x",)},
    {"items_path": "a.b", "item_where": ("a.é!=x",)},
    {"items_path": ("a[].b", "b", "items")},
    {"items_path": "*[]", "where": ("b!=1",)},
]
EACH_SETTINGS = [
    {"each": "a"},
    {"each": "[]", "items_path": "a", "where": ("b!=x",)},
    {"each": "all.*", "items_path": "b[].a", "item_where": ("b!=1",)},
    {"each": "all[].b", "items_path": "a", "group_by": "b"},
    {"each": "é", "items_path": "a", "id_path": "b", "cancel_where": ("a=x",), "where": ("ab=null",)},
]

_KEYS = ["a", "a", "a", "b", "b", "é", "items", "items", "", "\\u0061", "ab"]
_RARE_KEYS = ["op", "after", "before", "schema", "payload", "source", "__deleted"]
_PLAIN = ["x", "x", "1", "c", "u", "milk", " ", "é", "null", "true", ",", "牛乳", "🥛"]
_ODD = [
    *"\t\n\r\0\x1c\x1f\x7f\x85\xa0\u2003\u3000\ufeff\"\\[{'",
    *"e\u0301\u0323\u0327\u0344\u212b\u1100\u1161\u11a8가\u0b47\u0b3e\u0f73\U0002f800\U000e0100",
    *[rf"\{escape}" for escape in ("n", "t", "/", "\\", '"', "u00e9", "u0301", "u0000", "u00A0", "u0020")],
    *[r"\ud83e\udd5b", r"\ud83e", r"\udd5b", r"\u12", r"\x", "x" * 4095],
    *["NULL", ".0", "[1]", r"{\"a\":1,\"b\":1}"],
]
_SCALARS = ["1", "1", "0", "-7", "null", "true", "false", "9007199254740993"]
_ODD_SCALARS = ["-0", "1.0", "1.50", "1e2", "1E+9999", "1e-99999", "01", "1.", "-", "NaN", "nul", "9" * 4097]
_BYTES = b'\0\n "\\,:[]{}0-e.\x80\xbf\xc0\xc3\xe0\xed\xef\xf0\xf4\xff'


def random_message(rng, settings):
    kind = rng.random()
    if kind < (0.9 if settings.separator else 0.1):
        text = (settings.separator or ",").join(_text(rng) for _ in range(rng.randrange(5)))
    elif kind < 0.99:
        text = _value(rng, rng.randint(1, 4), rng.choice("[{{{"), _items_path(rng, settings))
    else:
        depth = rng.randint(60, 68)
        text = '{"items":[1],"a":1,"z":' + "[" * depth + "]" * depth + "}"
    message = (_space(rng) + text + _space(rng)).encode()
    return None if rng.random() < 0.01 else damaged(rng, message) if rng.random() < 0.25 else message


def random_list(rng):
    return f"[{','.join(_space(rng) + _value(rng, 0) + _space(rng) for _ in range(rng.randrange(5)))}]"


def random_change(rng, settings):
    """Mostly a Debezium envelope, bare or wrapped, around a row that suits the settings."""
    row = _along(rng, _steps(_items_path(rng, settings) or "items[]"))
    if row.startswith("{") and rng.random() < 0.5:
        row = f'{{"{rng.choice(["b", "b", "source", "op"])}":{_value(rng, 0)},{row[1:]}'
    operation = _pick(rng, ['"c"', '"r"', '"u"'], ['"d"', '" c"', '"cc"', r'"\u0063"', "null", "1"])
    members = [f'"op":{operation}', f'"after":{row}', f'"before":{_value(rng, 1)}', '"source":{"a":"x"}']
    members += [f'"{_pick(rng, _KEYS, _RARE_KEYS)}":{_value(rng, 1)}'] * (rng.random() < 0.3)
    text = "{" + ",".join(rng.sample(members, len(members) - (rng.random() < 0.2))) + "}"
    if rng.random() < 0.5:
        more = _pick(rng, [""], [',"z":1', ',"schema":1', ',"payload":null', ',"op":"c"'])
        text = f'{{"schema":{{"a":[1]}},"payload":{text}{more}}}'
    return damaged(rng, text.encode()) if rng.random() < 0.1 else text.encode()


def random_batch(rng, settings):
    """A message that mostly has a list of transactions where --each looks."""
    each = _steps(settings.each)
    each += ["[]"] * (each[-1] not in ("[]", "*"))
    items = _steps(_items_path(rng, settings) or "items[]")
    message = (_along(rng, each + items) if rng.random() < 0.7 else _tidy(rng, each, items)).encode()
    return damaged(rng, message) if rng.random() < 0.1 else message


def _tidy(rng, each, items):
    """Nothing is odd on the way to the elements, and most of them have a `b` for a key or an id."""
    if not each:
        element = _along(rng, items)
        return '{"b":7,' + element[1:] if element.startswith('{"') and '"b"' not in element else element
    parts = [_tidy(rng, each[1:], items) for _ in range(rng.randint(1, 2))]
    if each[0] == "[]":
        return f"[{','.join(parts)}]"
    keys = ["x", "y"] if each[0] == "*" else each[:1]
    return "{" + ",".join(f'"{key}":{part}' for key, part in zip(keys, parts, strict=False)) + "}"


def random_packing(rng, message):
    """The message in Kafka Connect's wrapper, gzipped, or both."""
    if message is not None and rng.random() < 0.7:
        schema = _pick(rng, [b'{"a":[1]}', b"null"], [b"1", b'{"payload":[]}', b'{"a":}', b'{},"z":1'])
        key = _pick(rng, [b'"payload":', b' "payload": '], [b'"x\\"payload":', b'"payload":[1],"payload":'])
        message = b'{"schema":%b,%b%b%b' % (
            schema,
            key,
            message,
            _pick(rng, [b"}"], [b"} ", b"", b',"z":{}}']),
        )
    if message is not None and rng.random() < 0.5:
        message = gzip.compress(message, 1, mtime=0)
    return damaged(rng, message) if message and rng.random() < 0.1 else message


def damaged(rng, message):
    data = bytearray(message)
    for _ in range(rng.randint(1, 2)):
        at = rng.randrange(len(data) + 1)
        stop = at + rng.choice([0, 1, 1, 2, len(data)])
        data[at:stop] = rng.choice(
            [b"", bytes([rng.choice(_BYTES)]), rng.randbytes(1), data[at : at + 6] * 2]
        )
    return bytes(data)


def compare(messages, expected=None, **settings):
    """Assert that a batch gives what the reference makes of each message, and count the outcomes.

    The decoder builds only parts of a message. So its skips must also be those of the whole documents.
    """
    parsed = MessageSettings(**settings)
    records = [FakeRecord()] * len(messages)
    decoder = Decoder(parsed)
    events, skips = decoder.events(messages, records)
    assert sorted(skips) == sorted(decoder.interpreter.events(*decoder.documents(messages, records)).skips)
    for size in (1, 9) if len(messages) > 100 else ():
        # A batch's sample decides how it is decoded, so other batches must give the same.
        for start in range(0, 100, size):
            some = decoder.events(messages[start : start + size], records)[0].taken()
            whole = events.take(
                events.is_taken & (start <= events.position) & (events.position < start + size)
            )
            assert some.items.to_lists() == whole.items.to_lists()
    events = events.taken()
    groups, ids = ([""] * events.size if one is None else one.to_list() for one in (events.group, events.id))
    found = [[] for _ in messages]
    for at, items in enumerate(events.items.to_lists()):
        items = None if events.kind[at] & CANCELS else sorted(set(items))
        found[events.position[at]].append((groups[at], ids[at], items))
    expected = expected or [reference.transactions(message, parsed) for message in messages]
    skipped = {skip.position for skip in skips}
    for position, message in enumerate(messages):
        assert found[position] == expected[position], (message, settings)
        assert found[position] or position in skipped
    filtered = sum(skip.reason == "filtered" for skip in skips)
    return +Counter(taken=events.size, filtered=filtered, bad=sum(skip.bad for skip in skips))


def _items_path(rng, settings):
    return rng.choice(settings.items_path or [None])


def _steps(path):
    return path.replace("[]", ".[]").strip(".").split(".")


def _value(rng, depth, opener=None, path=None):
    opener = opener or (rng.choice("[[{{s") if depth else "s")
    if opener == "s":
        return f'"{_text(rng)}"' if rng.random() < 0.6 else _pick(rng, _SCALARS, _ODD_SCALARS)
    parts = [_space(rng) + _value(rng, rng.randrange(depth)) + _space(rng) for _ in range(rng.randrange(4))]
    if path and rng.random() < 0.6:
        return _along(rng, _steps(path))
    if opener == "[":
        return f"[{','.join(parts)}]"
    return "{" + ",".join(f'"{_pick(rng, _KEYS, _RARE_KEYS)}"{_space(rng)}:{part}' for part in parts) + "}"


def _along(rng, steps):
    """A value that mostly has the shape that a path expects."""
    if not steps or rng.random() < 0.05:
        return _value(rng, rng.choice([0, 0, 0, 1]))
    if rng.random() < 0.05:
        inner = _space(rng) + _along(rng, steps) + _pick(rng, ["", " "], ["]", ",1", "\0", "\xa0"])
        return json.dumps(inner, ensure_ascii=rng.random() < 0.5)
    if steps[0] == "*":
        members = (f'"{rng.choice(_KEYS)}":{_along(rng, steps[1:])}' for _ in range(rng.randrange(4)))
        return "{" + ",".join(members) + "}"
    if steps[0] == "[]":
        return f"[{','.join(_along(rng, steps[1:]) for _ in range(rng.randrange(4)))}]"
    members = [f'"{steps[0]}":{_along(rng, steps[1:])}', f'"{rng.choice(_KEYS)}":{_value(rng, 1)}']
    return "{" + ",".join(rng.sample(members, 2)) + "}"


def _text(rng):
    return "".join(_pick(rng, _PLAIN, _ODD) for _ in range(rng.choice([0, 1, 1, 1, 2, 4])))


def _space(rng):
    return rng.choice(["", "", "", "", " ", "\r\n\t"])


def _pick(rng, usual, rare):
    return rng.choice(rare if rng.random() < 0.15 else usual)
