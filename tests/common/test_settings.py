from datetime import timedelta

import pytest

from pairstream.common.settings import Duration, Settings, format_duration
from pairstream.errors import SettingsError


class Pauses(Settings):
    longest_pause: Duration = 30.0


@pytest.mark.parametrize(
    ("text", "seconds"), [("500ms", 0.5), ("90s", 90), ("5m", 300), ("2h", 7200), ("7d", 604_800)]
)
def test_durations_are_read_and_written(text, seconds):
    assert Pauses.parse(longest_pause=text).longest_pause == seconds
    assert format_duration(float(seconds)) == text


@pytest.mark.parametrize("value", [90, "1.5m", timedelta(seconds=90)])
def test_other_ways_to_give_a_duration(value):
    assert Pauses.parse(longest_pause=value).longest_pause == 90


@pytest.mark.parametrize("value", ["30", "soon", "-1s", "0s", "99999999d", float("nan")])
def test_a_wrong_duration_names_its_flag(value):
    with pytest.raises(SettingsError, match=r"^--longest-pause: "):
        Pauses.parse(longest_pause=value)


def test_an_unknown_setting_is_refused():
    with pytest.raises(SettingsError, match=r"^--longest-pose: "):
        Pauses.parse(longest_pose="1s")
