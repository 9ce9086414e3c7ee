import pytest

from app.core.errors import InvalidInputError
from app.core.settings import control_settings, parse_settings
from app.fleet.settings import FleetSettings


def test_a_change_leaves_the_other_settings_and_the_defaults_alone():
    defaults = control_settings().model_dump()
    assert control_settings({"lock_minutes": 115}).model_dump() == defaults | {"lock_minutes": 115}
    assert control_settings().model_dump() == defaults


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("lock_minute", 15, "is not a known key; did you mean lock_minutes?"),
        ("colour", 1, "is not a known key"),
        ("lock_minutes", 0, "greater than or equal to 5"),
        ("lock_minutes", 17, "multiple of 5"),
        ("lock_minutes", "soon", "integer"),
        ("swap_share", float("nan"), "finite"),
        ("solve_limit_s", float("inf"), "finite"),
    ],
)
def test_a_bad_setting_is_named_with_its_cause(key, value, cause):
    with pytest.raises(InvalidInputError) as caught:
        control_settings({key: value}, "control")
    assert caught.value.field == f"control.{key}"
    assert str(caught.value).startswith(f"control.{key}")
    assert cause in str(caught.value)


def test_a_fault_between_keys_names_the_section():
    with pytest.raises(InvalidInputError, match=r"^fleet: min_c, target_c and max_c must rise"):
        parse_settings(FleetSettings, {"min_c": 22.0}, "fleet")
