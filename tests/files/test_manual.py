"""The examples in docs/input-files.md are read as the page says."""

import re
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs" / "input-files.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```$", PAGE, re.DOTALL | re.MULTILINE)
EXAMPLES = [text for language, text in BLOCKS if language in ("csv", "text", "json")]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda text: text[:24])
def test_example_holds_the_three_transactions(read, example):
    reading = read(example)
    assert reading.sets == [{"milk", "bread"}, {"milk", "tea", "jam"}, {"tea"}]
    assert "Warning" not in reading.description


def test_report_is_that_of_the_first_example(read):
    assert read(EXAMPLES[0]).description + "\n" == dict(BLOCKS)["console"]
