import re

import pytest

from pairstream.files.source import FIRST_BLOCK_BYTES

TEXT = "order,item\n1,Käse\n1,crème – 5 €\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encoding_and_line_ends_are_detected(read, encoding, line_end):
    reading = read(TEXT.replace("\n", line_end).encode(encoding))
    assert (reading.baskets, reading.skipped) == ([["Käse", "crème – 5 €"]], {})


def test_first_windows_byte_may_come_late(read):
    rows = FIRST_BLOCK_BYTES // 20
    reading = read(b"a rather long name,another\n" * rows + "Käse,tea\n".encode("cp1252"))
    assert reading.baskets[rows:] == [["Käse", "tea"]]
    assert f"Windows-1252 (line {rows + 1:,} reads 'Käse'" in reading.description


def test_characters_survive_the_ends_of_blocks(read):
    basket = ["牛乳" * 20, "パン" * 21]
    assert read((",".join(basket) + "\r\n") * 4000).baskets == [basket] * 4000


def test_stray_byte_leaves_the_rest_of_its_line_utf8(read):
    assert read("Käse,".encode() + b"\xa35 voucher\n").baskets == [["Käse", "£5 voucher"]]


def test_composed_and_decomposed_letters_are_one_item(read):
    assert read("Ka\u0308se,K\u00e4se,tea\n").baskets == [["K\u00e4se", "tea"]]


def test_joined_files_with_byte_order_marks(read):
    assert read(TEXT.encode("utf-8-sig") * 2).baskets == [["Käse", "crème – 5 €"]]


@pytest.mark.parametrize(
    ("encoding", "item"),
    [
        ("cp1251", "молоко"),
        ("cp1250", "śledź wędzony"),
        ("cp1253", "γάλα"),
        ("shift_jis", "牛乳"),
        ("gbk", "牛奶"),
    ],
)
def test_other_code_page_is_detected_and_shown(read, encoding, item):
    data = f"order,item\n1,{item}\n1,tea\n".encode(encoding)
    reading = read(data)
    assert reading.baskets == [[item, "tea"]]
    assert re.search(f"line 2 reads '{item[:2]}.*--encoding", reading.description)
    assert read(data, encoding=encoding).baskets == [[item, "tea"]]


def test_bytes_outside_the_named_encoding_cost_their_row(read):
    reading = read(b"a,b\nc\xff,d\nb,e\n", encoding="utf-8")
    assert (reading.baskets, reading.skipped) == ([["a", "b"], ["b", "e"]], {"invalid_text": 1})
