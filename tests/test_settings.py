import pytest

from dode_dask import InputError, Settings


def test_unknown_key_suggests_the_nearest_and_all_problems_come_at_once():
    with pytest.raises(InputError) as error:
        Settings().updated({"epocs": 3, "theta": -1}, source="study.toml")
    assert error.value.problems == (
        "study.toml: unknown setting 'epocs': the nearest is 'epochs'",
        "study.toml: setting theta is -1: it must be at least 0",
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"epochs": "300"}, "a whole number"),
        ({"epochs": True}, "a whole number"),
        ({"step": float("nan")}, "a number"),
        ({"step": 0}, "above 0"),
        ({"method": "best"}, "one of 'learned', 'paper'"),
        ({"interval_minutes": 7}, "divide 60"),
    ],
)
def test_bad_values_say_what_is_allowed(change, words):
    with pytest.raises(InputError, match=words):
        Settings(**change)
