import pytest
from hypothesis import given
from hypothesis import strategies as st

from pairstream.errors import SettingsError
from pairstream.reading.list_path import ListPath
from pairstream.reading.paths import EACH, VALUES, format_path, parse_path


@pytest.mark.parametrize("text", ["a.b[].c", "$.a.b[*].c", ".a.b[].c", ' a."b".[].c '])
def test_usual_spellings_are_one_path(text):
    assert parse_path(text) == ("a", "b", EACH, "c")


@pytest.mark.parametrize("text", ["", "a.", "a..b", "a[0]", "a[]b", '"a', '"\\x"', '"\\ud800"'])
def test_what_is_not_a_path_is_refused(text):
    with pytest.raises(SettingsError, match="is not a path"):
        parse_path(text)


@given(
    st.lists(
        st.sampled_from([EACH, VALUES, "kafka:key"]) | st.text('a$. []"\\é\n*', max_size=3),
        min_size=1,
        max_size=4,
    ).map(tuple)
)
def test_any_keys_can_be_written_and_read_back(steps):
    assert parse_path(format_path(steps)) == steps


@pytest.mark.parametrize(
    ("document", "values"),
    [
        ({"lines": [{"sku": "a"}, {"fee": 1}, None, {"sku": ["b", "c"]}]}, ["a", "b", "c"]),
        ({"lines": []}, []),
        ({"lines": None}, []),
    ],
)
def test_gaps_on_the_way_are_not_errors(document, values):
    found, faults = ListPath(parse_path("lines[].sku")).find([document])
    assert ([value for value in found.values if value is not None], faults) == (values, {})


@pytest.mark.parametrize(
    ("path", "detail"),
    [
        ("rows[].sku", "the top level has the keys 'lines'"),
        ("lines[].id", "lines[] has the keys 'sku'"),
        ("lines.sku", "lines is a list; try lines[].sku"),
        ("lines[].sku[]", "lines[].sku is text"),
    ],
)
def test_a_miss_says_what_is_there(path, detail):
    _, faults = ListPath(parse_path(path)).find([{"lines": [{"sku": "a"}]}])
    assert str(faults[0]) == f"--items-path {path} matches nothing: {detail}"
