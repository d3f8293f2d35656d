"""Files in the shape of ones that people reported as misread, kept with the real data."""

import json

import pytest

from pairstream.errors import PairstreamError
from tests.support.data import real_data

CASES = """
    cases/order-number-per-customer cases/row-key-named-item-id cases/blank-skus cases/pandas-string-arrays
    cases/numbered-header cases/one-broken-mark cases/numpy-integers
    faults/cancelled-orders faults/notes-beside-the-table faults/numero-de-orden faults/no-break-space
    faults/returned-in-the-same-order faults/by-country faults/polish-excel faults/odoo-export
    faults/columns-by-number faults/block-for-each-order faults/fields-inside-each-cell
"""


@pytest.mark.parametrize("place", CASES.split())
def test_case_is_read_rightly_or_explained(read, place):
    folder, name = f"{place}.csv".split("/")
    case = json.loads(real_data(f"{folder}/files.json").read_text())[name]
    words = case.get("flags", [])
    flags = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    flags |= {"where": [flags["where"]]} if "where" in flags else {}
    try:
        reading = read(real_data(f"{folder}/files/{name}").read_bytes(), **flags)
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
