"""Which offered tool a misspelt name means."""

import pytest

from litellm_ollama_ext.toolcalls import (
    match_tool_name,
)


@pytest.mark.parametrize(
    "written",
    [
        *("GET_FORECAST", "getForecast", "get-forecast", "functions.get_forecast:3"),
        *("get_forecast<|channel|>commentary", " get_forecast\n", "get_forcast", "get_forecats"),
        *("get_forecasts", "get_forezast", "gt_forecast", "gte_forecast", "functions.getForcast"),
    ],
)
def test_names_that_mean_one_tool(written):
    assert match_tool_name(written, ["get_forecast", "get_time"]) == "get_forecast"


def test_a_lost_plural_is_a_slip():
    assert match_tool_name("list_file", ["list_files"]) == "list_files"


@pytest.mark.parametrize(
    ("written", "offered"),
    [
        ("set_x", ["get_x"]),
        ("wiki_set_page", ["wiki_get_page"]),
        ("unlock_door", ["lock_door"]),
        ("block_user", ["lock_user"]),
        ("lint_files", ["list_files"]),
        ("mount_disks", ["count_disks"]),
        ("get_x", ["get_y"]),
        ("get_date", ["get_data"]),
        ("list_posts", ["list_ports"]),
        ("to_usb", ["to_usd"]),
        ("hash_sha257", ["hash_sha256"]),
        ("get_userz", ["get_user", "get_users"]),
        ("GetUser", ["get_user", "getUser"]),
        ("关灯设备", ["关门设备"]),
        ("forecast", ["get_forecast"]),
        ("", ["a"]),
    ],
)
def test_names_that_are_not_guessed(written, offered):
    assert match_tool_name(written, offered) is None
