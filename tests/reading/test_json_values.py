from decimal import Decimal

import pytest

from pairstream.common.text import quoted
from pairstream.errors import BadTransactionError
from pairstream.reading.json_values import parse_json


@pytest.mark.parametrize("digits", ["9007199254740993", "0.1000000000000000000001", "7" * 5000], ids=len)
def test_numbers_keep_every_digit(digits):
    assert parse_json(f"[{digits}]".encode()) == [Decimal(digits)]


@pytest.mark.parametrize(
    ("data", "detail"),
    [
        (b'["a", "b', "broken JSON: Unterminated string starting at character 7"),
        (b'["caf\xe9"]', "byte 6 (0xe9) is not UTF-8"),
    ],
)
def test_an_error_says_where(data, detail):
    with pytest.raises(BadTransactionError) as caught:
        parse_json(data)
    assert str(caught.value) == detail


def test_quoted_text_is_short_and_cannot_steer_a_terminal():
    assert quoted("\x1b[2J\n\ud800" + "x" * 50, limit=7) == r"'\x1b[2J\n\ud800x'..."
