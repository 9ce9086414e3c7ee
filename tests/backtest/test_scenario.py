import pytest

from app.backtest.scenario import bundled_scenarios, load_scenario
from app.core.errors import InvalidInputError


@pytest.mark.parametrize("name", bundled_scenarios())
def test_flags_override_a_bundled_scenario(name):
    scenario = load_scenario(name, devices=7, seed=0)
    assert (scenario.name, scenario.pool.devices, scenario.run.seed) == (name, 7, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_loads_in_any_encoding(tmp_path, encoding):
    text = '# Århus\r\n[pool]\r\nzone = "dk2"\r\n[control]\r\nlock_minutes = 20\r\n'
    (path := tmp_path / "mine.toml").write_bytes(text.encode(encoding))
    scenario = load_scenario(str(path))
    assert (scenario.name, scenario.pool.zone, scenario.control.lock_minutes) == ("mine", "DK2", 20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[pool]\ndevics = 3", "pool.devics is not a known key; did you mean devices"),
        ("[flet]", "flet is not a known table .*did you mean fleet"),
        ("devices = 3", r"did you mean devices under \[pool\]"),
        ("[pool]\nseed = 3", r"pool.seed .* under \[run\]"),
        ("[[pool]]", "pool must be one table"),
        ("[pool]\ndevices 3", "not valid TOML.*line 2"),
        ("[pool]\ndevices = true", "pool.devices: .*integer"),
        ('[pool]\nzone = "DK9"', "pool.zone: unknown zone 'DK9'.*DK1"),
        ("[fleet]\nrated_kw = nan", "fleet.rated_kw"),
        ("[control]\nlock_minuts = 20", "control.lock_minuts .*did you mean lock_minutes"),
        ("[control]\nlock_minutes = 0", "control.lock_minutes"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    (path := tmp_path / "mine.toml").write_text(text)
    with pytest.raises(InvalidInputError, match=f"mine.toml: .*{message}"):
        load_scenario(str(path))


def test_an_unknown_name_lists_the_bundled_ones():
    with pytest.raises(InvalidInputError, match=r"'heatpumps'.*\(.*heat-pumps.*\); did you mean heat-pumps"):
        load_scenario("heatpumps")


@pytest.mark.parametrize(("flag", "value"), [("devices", 0), ("seed", -1)])
def test_a_bad_flag_is_named_as_the_flag(flag, value):
    with pytest.raises(InvalidInputError, match=f"^--{flag} {value}: "):
        load_scenario("heat-pumps", **{flag: value})
