"""Files in the shape of ones that people reported as misread, kept with the real data."""

import json

import pytest

from pairstream.errors import PairstreamError
from tests.support.data import real_data

CASES = [
    "order-number-per-customer.csv",
    "row-key-named-item-id.csv",
    "blank-skus.csv",
    "pandas-string-arrays.csv",
    "numbered-header.csv",
    "one-broken-mark.csv",
    "numpy-integers.csv",
]


@pytest.mark.parametrize("name", CASES)
def test_case_is_read_rightly_or_explained(read, name):
    case = json.loads(real_data("cases/files.json").read_text())[name]
    words = case.get("flags", [])
    flags = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    try:
        reading = read(real_data(f"cases/files/{name}").read_bytes(), **flags)
    except PairstreamError as error:
        if "or_refusal" in case and case["or_refusal"] in str(error):
            return
        raise
    if "transactions" in case:
        assert reading.sets == list(map(set, case["transactions"]))
    if "report" in case:
        assert case["report"] in reading.description
    if case.get("no_warning"):
        assert "Warning" not in reading.description
