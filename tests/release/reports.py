"""The smallest back-tests that fill a report."""

import json

_FLEETS = {"mixed": "[fleet]\nrelay_parts = 1\nsg_ready_parts = 1\nwater_heater_parts = 1\n"}


def backtest_arguments(folder, kind):
    scenario = folder / "scenario.toml"
    scenario.write_text(
        f'[pool]\nkind = "{kind}"\ndevices = 9\nbid_step_kw = 0.5\n[run]\ndays = 1\nwarm_up_days = 1\n'
        f"[control]\ngroup_size = 2\n{_FLEETS.get(kind, '')}"
    )
    return ["backtest", str(scenario), "--out", str(folder / "out")]


def written(folder):
    """Return the files' names, the keys of report.json, and the columns of intervals.csv."""
    out = folder / "out"
    columns = (out / "intervals.csv").read_text().partition("\n")[0].split(",")
    return {
        "files": {path.name: True for path in sorted(out.iterdir())},
        "report.json": keys_of(json.loads((out / "report.json").read_text())),
        "intervals.csv": dict.fromkeys(columns, True),
    }


def keys_of(value):
    """Keep the keys and drop the values. A list becomes one item with the keys of all."""
    if isinstance(value, dict):
        return {key: keys_of(inner) for key, inner in value.items()}
    if isinstance(value, list):
        items = [item for item in value if isinstance(item, dict)]
        return [keys_of({key: inner for item in items for key, inner in item.items()})] if items else []
    return True
