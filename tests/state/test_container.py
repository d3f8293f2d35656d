import io
import struct

import numpy as np
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pairstream.state.container import (
    DamagedError,
    NewerFormatError,
    decode,
    decode_file,
    encode,
    encoded_size,
)

TYPES = ["b1", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"]
SMALL = {"name": "thé", "counts": np.arange(5.0), "inner": [{"ids": np.array([7], np.uint32)}, None]}


in_memory_and_from_a_file = pytest.mark.parametrize(
    "decode", [decode, lambda whole: decode_file(io.BytesIO(whole)).tree], ids=["buffer", "file"]
)


def packed(tree, **options):
    return b"".join(encode(tree, **options))


def signed(header, version=1, data=b""):
    """A container built from the layout in its module's docstring, without the encoder."""
    body = struct.pack("<8sIIQ", b"PAIRSTRM", version, len(header), 32 + len(header + data)) + header + data
    return body + struct.pack("<Q", xxhash.xxh3_64_intdigest(body))


@in_memory_and_from_a_file
@given(st.lists(arrays(st.sampled_from(TYPES), st.integers(0, 70)), max_size=3), st.text(), st.booleans())
def test_arrays_come_back_with_their_values_and_types(decode, given_arrays, text, narrow):
    tree = decode(packed({"arrays": given_arrays, "text": text}, narrow=narrow))
    assert tree["text"] == text
    for found, values in zip(tree["arrays"], given_arrays, strict=True):
        np.testing.assert_array_equal(found, values, strict=True)


@pytest.mark.parametrize(
    ("last", "bytes_each"), [(255, 1), (256, 2), (2**32 - 1, 4), (2**32, 8), (-1, 8), (0.5, 8), (np.nan, 8)]
)
@in_memory_and_from_a_file
def test_narrowing_saves_space_and_heeds_the_last_value_of_a_long_array(decode, last, bytes_each):
    values = np.append(np.ones(300_000), last)
    whole = packed({"values": values}, narrow=True)
    assert len(whole) // len(values) == bytes_each
    np.testing.assert_array_equal(decode(whole)["values"], values, strict=True)


@in_memory_and_from_a_file
def test_the_documented_layout_is_read(decode):
    header = b'{"counts":{"$array":["<f8","<u2",0,2]}}'.ljust(40)
    counts = decode(signed(header, data=struct.pack("<HH", 3, 500)))["counts"]
    np.testing.assert_array_equal(counts, np.array([3.0, 500.0]), strict=True)


@in_memory_and_from_a_file
def test_every_flipped_bit_and_every_cut_is_damage(decode):
    whole = packed(SMALL)
    for at in range(len(whole)):
        flips = [whole[:at] + bytes([whole[at] ^ 1 << bit]) + whole[at + 1 :] for bit in range(8)]
        for damaged in (whole[:at], *flips):
            with pytest.raises(DamagedError):
                decode(damaged)


@pytest.mark.parametrize(
    "header",
    [
        b"[]",
        b"{",
        b"\xff",
        b"[" * 100_000,
        b'{"a":{"$array":["|O","|O",0,1]}}',
        b'{"a":{"$array":["<f8","<f8",0,1000000000000]}}',
        b'{"a":{"$array":["<f8","<f8",-8,1]}}',
        b'{"a":{"$array":7}}',
    ],
    ids=lambda header: ascii(header[:40]),
)
@in_memory_and_from_a_file
def test_a_wrong_header_with_a_right_checksum_is_damage(decode, header):
    with pytest.raises(DamagedError, match="malformed"):
        decode(signed(header, data=bytes(64)))


@in_memory_and_from_a_file
def test_a_newer_format_is_told_from_damage_whatever_its_header_is(decode):
    with pytest.raises(NewerFormatError, match="in format 4, and this release reads up to format 3"):
        decode(signed(b"\xff no longer JSON", version=4))


def test_containers_can_follow_each_other():
    log = packed(SMALL) + packed({"second": 2})
    assert decode(log)["name"] == "thé"
    assert decode(log[encoded_size(log) :]) == {"second": 2}


@pytest.mark.parametrize("value", [{1}, np.array(["text"]), np.zeros((2, 2)), np.array([object()])])
def test_only_plain_data_is_stored(value):
    with pytest.raises(TypeError, match="can't store"):
        packed({"value": value})
