"""Each comparison fails on a doctored copy of what the first release offered, and allows additions."""

from copy import deepcopy
from functools import reduce
from operator import getitem

import pytest

from tests.release.compare import assert_none, broken_routes, changed_values, missing_names, narrowed_inputs
from tests.release.stored import RELEASES, recorded

GONE = object()
COMPARISONS = {
    "openapi": broken_routes,
    "commands": narrowed_inputs,
    "settings": narrowed_inputs,
    "metrics": missing_names,
    "reports": missing_names,
}
SCHEMAS = "openapi components schemas"
BACKTEST = ("commands", "heatpool backtest")


def losses_with(path, value):
    part, *keys, last = path.split() if isinstance(path, str) else path
    old = recorded(RELEASES[0], "offered")[part]
    new = deepcopy(old)
    holder = reduce(getitem, keys, new)
    if value is GONE:
        del holder[last]
    else:
        holder[last] = value
    return list(COMPARISONS[part](old, new))


@pytest.mark.parametrize(
    ("path", "value", "loss"),
    [
        ("openapi paths /v1/clock post", GONE, "POST /v1/clock is gone"),
        ("openapi paths /v1/schedules get parameters", [], "parameters.pool is gone"),
        ("openapi paths /v1/pools post responses 201", GONE, "201 is gone"),
        ("openapi paths /v1/pools/{pool}/plan get responses 200 content text/csv", GONE, "text/csv is gone"),
        (f"{SCHEMAS} DeviceIn properties comfort", GONE, "body[].comfort is gone"),
        (f"{SCHEMAS} KeyIn required", ["role", "name"], "name is newly required"),
        (f"{SCHEMAS} KeyIn properties name", {"type": "string"}, "name can no longer be null"),
        (f"{SCHEMAS} PoolIn properties id maxLength", 2, "id has a tighter maxLength"),
        (f"{SCHEMAS} PriceIn properties price_eur_mwh minimum", 0, "has a tighter minimum"),
        (f"{SCHEMAS} Role enum", ["operator", "gateway"], "role can no longer be brp"),
        (f"{SCHEMAS} OrderState enum", ["open"], "state can no longer be cleared"),
        (f"{SCHEMAS} CommandOut properties shift_k", GONE, "items[].commands[].shift_k is gone"),
        (f"{SCHEMAS} BidOut properties power_kw type", "string", "power_kw can no longer be number"),
        (f"{SCHEMAS} BidOut required", [], "power_kw may now be left out"),
        (f"{SCHEMAS} BidOut properties id", {"anyOf": [{"type": "string"}, {"type": "null"}]}, "be null"),
        (("commands", "heatpool fit house"), GONE, "heatpool fit house is gone"),
        ((*BACKTEST, "properties", "--no-bids"), GONE, "--no-bids is gone"),
        ((*BACKTEST, "properties", "argument 1"), GONE, "argument 1 is gone"),
        ((*BACKTEST, "properties", "--prices"), {"type": "string"}, "--prices can no longer be array"),
        (
            ("commands", "heatpool read", "properties", "argument 1", "enum"),
            ["prices"],
            "no longer be weather",
        ),
        ((*BACKTEST, "required"), ["--seed"], "--seed is newly required"),
        ("settings HEATPOOL_* properties max_rows", GONE, "max_rows is gone"),
        ("settings [control] properties dispatcher enum", ["default"], "can no longer be sorted"),
        ("settings [control] $defs TariffBand properties months", GONE, "tariff[].months is gone"),
        ("settings [run] properties warm_up_days", GONE, "warm_up_days is gone"),
        ("reports relay report.json equal_comfort holds", GONE, "equal_comfort.holds is gone"),
        ("reports relay report.json equal_comfort", True, "equal_comfort.holds is gone"),
        ("reports mixed intervals.csv purchased_kw", GONE, "purchased_kw is gone"),
    ],
)
def test_a_loss_is_found(path, value, loss):
    assert any(loss in line for line in losses_with(path, value))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("openapi paths /v1/new", {"get": {"responses": {}}}),
        (f"{SCHEMAS} PoolIn properties new", {"type": "string"}),
        (f"{SCHEMAS} PoolIn required", ["id"]),
        (f"{SCHEMAS} PoolOut properties new", {"type": "string"}),
        (f"{SCHEMAS} Role enum", ["operator", "gateway", "brp", "new"]),
        ((*BACKTEST, "properties", "--new"), {"type": "boolean"}),
        ("settings [run] properties days maximum", 10**6),
        ("reports relay report.json new", True),
    ],
)
def test_an_addition_is_allowed(path, value):
    assert losses_with(path, value) == []


def test_a_metric_must_keep_its_name_type_and_labels():
    old = {"runs": {"type": "counter", "samples": {"runs_total": {"job": True}}}}
    assert list(missing_names(old, {})) == [".runs is gone"]
    assert list(missing_names(old, {"runs": {"type": "gauge", "samples": {"runs_total": {}}}})) == [
        ".runs.type was 'counter', and is 'gauge'",
        ".runs.samples.runs_total.job is gone",
    ]


REPLY = {"power_kw": 2.0, "state": "blocked", "why": "It is warm.", "items": [{"is_cold": True}]}


@pytest.mark.parametrize(
    "change",
    [
        {"power_kw": 2.01},
        {"power_kw": None},
        {"state": "released"},
        {"why": None},
        {"items": []},
        {"items": [{}]},
        {"items": [{"is_cold": 1}]},
    ],
)
def test_a_changed_reply_is_found(change):
    with pytest.raises(AssertionError, match=next(iter(change))):
        assert_none(changed_values(REPLY, REPLY | change))


def test_a_reply_may_gain_fields_and_be_reworded():
    new = REPLY | {"new": 1, "why": "The house is warm enough.", "power_kw": 2.0 + 1e-9}
    assert list(changed_values(REPLY, new)) == []
