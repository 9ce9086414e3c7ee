import csv
import gzip
import io
import json
import zipfile

import numpy as np
import pytest

from app.core.trades import Bid, Direction
from app.feeds.files.documents import archives
from app.service.gateways import telemetry
from app.service.inputs import history
from app.store import bids, states
from tests.support.pools import DAY, HOUR, START_S, add_pool, at, hourly, problem, report
from tests.support.postgres import new_database
from tests.support.service import bearer, running_service

TIME_CONSTANT_H = 55.0


@pytest.fixture(scope="module")
def api(postgres_url):
    """Each test has its own pool or zone, and none moves the clock."""
    with new_database(postgres_url) as url, running_service(url) as api:
        yield api


def send(api, path, content, method="POST", **query):
    reply = api.request(method, path, content=content, params=query)
    assert reply.is_success, reply.text
    return reply.json()


def table(reply):
    assert reply.headers["content-type"] == "text/csv; charset=utf-8", reply.text
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


def house_log(devices, *, end_minutes, step_minutes, days=14):
    """Return shuffled readings of houses that lose heat with a known time constant."""
    chance, rows, indoor_c = np.random.default_rng(0), [], 21.0
    for minute in range(end_minutes - days * DAY + step_minutes, end_minutes + 1, step_minutes):
        if (minute - step_minutes) % (2 * HOUR) == 0:
            outdoor_c = 2 + 5 * np.sin(minute / (0.7 * DAY))
            power_kw = max(0, 1.5 + 0.5 * (21 - indoor_c) + chance.uniform(-1.5, 1.5))
        indoor_c += (outdoor_c + 12 * power_kw - indoor_c) * step_minutes / HOUR / TIME_CONSTANT_H
        rows += [f"{device},{at(minute)},{power_kw:.3f},{indoor_c:.3f},{outdoor_c:.2f}" for device in devices]
    return "\n".join(["device,time,power_kw,indoor_c,outdoor_c", *chance.permutation(rows)])


def test_a_price_file_keeps_its_durations_and_names_its_gaps(api):
    hours = ["01:00;746,0", "02:00;", "03:00;-74,6", "04:00;"]
    rows = "\n15.01.2024 ".join(["Time;Price (DKK/MWh)", *hours])
    path = "/v1/zones/DK2/prices"
    detail = problem(api.put(path, content=rows, params={"eur_rate": "7,46"}), 422)
    assert "time_zone" in detail and "--" not in detail
    assert "eur_rate" in problem(api.put(path, content=rows, params={"eur_rate": "much"}), 422)
    form = {"files": {"file": ("x", rows.encode("utf-16"))}, "data": {"eur_rate": "7.46"}}
    gaps = [{"start": at(hour * HOUR), "end": at((hour + 1) * HOUR)} for hour in (1, 3)]
    assert api.put(f"{path}?time_zone=+01:00", **form).json() == {"intervals": 8, "changed": 8, "gaps": gaps}
    stored = api.ok("GET", path, **{"from": at(0), "to": at(DAY)})["items"]
    assert [row["price_eur_mwh"] for row in stored] == [100] * 4 + [-10] * 4


def test_a_misspelt_or_incomplete_option_never_lets_kroner_pass_for_euros(api):
    path, rows = "/v1/zones/SE4/prices", f"time,price\n{at(0)},1100"
    for query in ("units=SEK/MWh", "currency=SEK", "eur_rate=11"):
        assert " unit" in problem(api.put(f"{path}?{query}", content=rows), 422)
    assert send(api, path, rows, "PUT", **{"Unit": "SEK/MWh", "eur-rate": 11, "zone": "SE4"})["changed"] == 4
    assert api.ok("GET", path, **{"from": at(0), "to": at(15)})["items"][0]["price_eur_mwh"] == 100


def test_doubtful_prices_are_an_alert_until_they_are_sent_again(api):
    def upload(header, *prices, **query):
        rows = (f"{at(hour * HOUR)},{price}" for hour, price in enumerate(prices))
        reply = send(api, "/v1/zones/NO2/prices", "\n".join([header, *rows]), "PUT", **query)
        alerts = api.ok("GET", "/v1/alerts", pool="doubting", state="open")["items"]
        return " ".join(reply.get("warnings", [])), {alert["kind"] for alert in alerts}

    add_pool(api, "doubting", devices=[], zone="NO2")
    said, kinds = upload("time,price", 0.31, 0.28, 0.35)
    assert "give the parameter unit" in said and "look like prices a kWh" in said
    assert kinds == {"unit-assumed", "prices-doubted"}
    assert upload("time,price", 0.31, 0.28, 0.35, unit="EUR/kWh") == ("", set())


def test_an_export_keeps_apart_ids_that_differ_by_a_space(api, start_service):
    add_pool(api, "spaced", devices=["s", "s "])
    add_pool(other := start_service(), "spaced", devices=["s"])
    report(api, ["s "], [-10, -5])
    export = api.get("/v1/pools/spaced/measurements").content
    assert send(api, "/v1/measurements", export)["duplicates"] == 2
    assert "'s ' is an unknown device" in send(other, "/v1/measurements", export)["rejected"][0]["reason"]
    assert send(other, "/v1/measurements", f"device ,time ,power_kw\ns ,{at(-5)} ,1")["accepted"] == 1
    assert api.ok("GET", "/v1/devices/s/measurements")["items"] == []


def test_an_upload_names_its_columns_and_says_what_it_assumed(api):
    add_pool(api, "metered", devices=["pump"])
    rows = "\n".join(["who,when,used,den", *(f"pump,{at(-30 * row)},{0.5 * row},20" for row in (3, 2, 1))])
    columns = {"device_column": "who", "time_column": "2", "energy_column": "used", "indoor": "den"}
    warnings = " ".join(send(api, "/v1/measurements", rows, **columns)["warnings"])
    assert "give the parameter energy_as" in warnings and "°C for 'den', kWh for 'used'" in warnings
    stored = api.ok("GET", "/v1/devices/pump/measurements")["items"]
    assert [(row["time"], row["power_kw"]) for row in stored] == [(at(-90), 3), (at(-60), 2), (at(-30), 1)]
    assert "use indoor_column" in problem(api.post("/v1/measurements?indor_column=den", content=rows), 422)


def test_a_title_in_brackets_is_not_taken_for_json_nor_packed_json_for_a_table(api):
    add_pool(api, "titled", devices=[])
    path, listed = "/v1/pools/titled/devices", json.dumps([{"id": "j", "rated_kw": 3}])
    assert send(api, path, "[2024] Houses\nid,rated_kw\nh,3")["enrolled"] == 1
    prices = f"[Prices]\nstart,price_eur_mwh\n{at(0)},5"
    assert send(api, "/v1/zones/SE2/prices", prices, "PUT")["intervals"] == 4
    assert "not valid JSON" in problem(api.post(path, content=listed + "]"), 422)
    for content in (gzip.compress(listed.encode()), listed.encode("utf-16")):
        assert "plain UTF-8" in problem(api.post(path, content=content), 422)


def test_an_archive_that_unpacks_past_the_limit_is_too_large(api, monkeypatch):
    monkeypatch.setattr(archives, "_MAX_BYTES", 1000)
    add_pool(api, "packed", devices=[])
    with zipfile.ZipFile(zipped := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("rows.csv", b"0" * 1001)
    routes = ["PUT /v1/zones/DK1/prices", "PUT /v1/pools/packed/weather", "POST /v1/pools/packed/devices"]
    for route in [*routes, "POST /v1/measurements"]:
        for content in (zipped.getvalue(), gzip.compress(b"0" * 1001)):
            assert "unpacks to more" in problem(api.request(*route.split(), content=content), 413)


def test_a_service_s_json_is_told_from_our_rows(api):
    records = [{"HourUTC": "2024-01-15T00:00:00", "PriceArea": "SE3", "SpotPriceEUR": 5.0}]
    for body in (records, {"total": 1, "records": records}):
        assert api.ok("PUT", "/v1/zones/SE3/price-forecast", body)["intervals"] == 4
    assert "SE3" in problem(api.put("/v1/zones/FI/prices", json=records), 422)
    assert "[0].strat" in problem(api.put("/v1/zones/SE3/prices", json=[{"strat": at(0)}]), 422)
    form = {"file": json.dumps(hourly(0, 2, price_eur_mwh=1.0)).encode()}
    assert api.put("/v1/zones/SE3/prices", files=form).json()["intervals"] == 8
    packed = gzip.compress(f"start,imbalance_eur_mwh,up_eur_mwh\n{at(0)},7,\n{at(15)},8,9".encode())
    assert send(api, "/v1/zones/SE3/regulating-prices", packed, "PUT")["intervals"] == 2


def test_no_weather_is_held_over_a_gap_in_a_file(api):
    add_pool(api, "windy", devices=[])
    rows = "start,temperature_c\n" + "\n".join(f"{at(hour * HOUR)},{hour}" for hour in (0, 1, 2, 5, 6, 7))
    reply = send(api, "/v1/pools/windy/weather", rows, "PUT")
    assert (reply["intervals"], reply["gaps"]) == (24, [{"start": at(3 * HOUR), "end": at(5 * HOUR)}])
    widening = rows + "".join(f"\n{at(hour * HOUR)},1" for hour in (13, 19, 25))
    assert send(api, "/v1/pools/windy/weather", widening, "PUT")["gaps"] == reply["gaps"]
    too_long = f"{rows}\n{at(3650 * DAY)},1"
    assert "limit of 1830 days" in problem(api.put("/v1/pools/windy/weather", content=too_long), 422)


def test_a_file_needs_the_role_and_scope_of_a_list(api):
    add_pool(api, "mine", devices=["m"])
    add_pool(api, "theirs", devices=["t"])
    routes = ["PUT /v1/zones/DK1/prices", "PUT /v1/pools/theirs/weather", "POST /v1/pools/theirs/devices"]
    for key in (api.new_key("gateway"), api.new_key("operator", pools=["mine"])):
        for route in routes:
            problem(api.request(*route.split(), content="a,b\n1,2", headers=bearer(key)), 403)
    log = house_log("mt", end_minutes=0, step_minutes=HOUR, days=2)
    reply = api.post(
        "/v1/measurements", content=log, headers=bearer(api.new_key("gateway", devices=["m"]))
    ).json()
    assert (reply["accepted"], reply["rejected_rows"], reply["fits"]) == (48, 48, {})
    assert api.ok("GET", "/v1/pools/mine/weather", **{"from": at(-DAY), "to": at(0)})["items"] == []
    assert "2 files" in problem(api.post("/v1/measurements", files={"a": b"1", "b": b"2"}), 422)


def test_devices_enrol_whole_or_not_at_all(api):
    add_pool(api, "new", devices=[])
    path, rows = "/v1/pools/new/devices", "ID;Rated power;Town\n007;4,5;Ry\n\n1e5;"
    assert problem(api.post(path, content=rows), 422) == "line 4: rated_kw: is required"
    assert "line 4: rated_kw: 3000 looks like watts" in problem(api.post(path, content=rows + "3000"), 422)
    reply = api.post(path, files={"file": (rows + "3").encode()})
    assert (reply.status_code, reply.json()["enrolled"]) == (201, 2)
    assert "'Town'" in reply.json()["warnings"][0]
    assert [(each["id"], each["rated_kw"]) for each in api.ok("GET", path)["items"]] == [
        ("007", 4.5),
        ("1e5", 3),
    ]
    assert problem(api.post(path, content=rows + "2"), 409).startswith("line 4: id: the device '1e5'")


def test_bad_readings_are_named_by_line_and_a_file_of_watts_is_refused(api):
    add_pool(api, "faulty", devices=["f"])
    rows = f"time,power\n{at(-15)},1\n{at(-10)},\nTotal,1\n{at(-5)},-2\n{at(-15)},1"
    reply = send(api, "/v1/measurements", rows, device="f")
    assert (reply["accepted"], reply["duplicates"]) == (1, 1)
    assert [(row["line"], row["reason"].split(": ")[1]) for row in reply["rejected"]] == [
        (3, "power_kw"),
        (4, "time"),
        (5, "power_kw"),
    ]
    watts = f"device,time,power\nf,{at(-30)},12\nf,{at(-25)},1800\nf,{at(-20)},1900"
    assert "the parameter unit W" in problem(api.post("/v1/measurements", content=watts), 422)


def test_an_impossible_time_costs_only_its_row_but_a_wrong_date_order_the_file(api):
    add_pool(api, "unset", devices=["u"])
    times = [at(-5), "1970-01-01T00:00:07Z", "2023-02-30T00:00:00Z", "2024-01-01T25:00:00Z", at(-10)]
    rows = "time,power_kw" + "".join(f"\n{time},1" for time in times)
    reply = send(api, "/v1/measurements", rows, device="u")
    assert (reply["accepted"], [row["line"] for row in reply["rejected"]]) == (2, [3, 4, 5])
    rows = "time,power_kw\n12/11/2023 10:00Z,1\n13/11/2023 10:00Z,1"
    assert "line 3" in problem(
        api.post("/v1/measurements?device=u&date_order=month-first", content=rows), 422
    )


@pytest.mark.parametrize(("step_minutes", "end_minutes"), [(5, 0), (60, -2 * HOUR), (120, -300 * DAY)])
def test_a_pool_learns_from_one_file_and_pays_nothing_for_it(api, monkeypatch, step_minutes, end_minutes):
    monkeypatch.setattr(history, "PORTION_READINGS", 3000)
    pool = f"every-{step_minutes}"
    ids = [f"{pool}-{number}" for number in range(2)]
    add_pool(api, pool, devices=ids, zone="NO1", settings={"tariff": [{"eur_mwh": 50}]})
    log = house_log(ids, end_minutes=end_minutes, step_minutes=step_minutes)
    reply = send(api, "/v1/measurements", log)
    assert reply["accepted"] == 2 * 14 * DAY // step_minutes and "warnings" not in reply
    in_use = api.ok("GET", f"/v1/pools/{pool}/model")["in_use"]
    assert in_use == reply["fits"][pool] and in_use["hours"] >= 14 * 24 - 1
    assert in_use["parameters"]["time_constant_h"] == pytest.approx(TIME_CONSTANT_H, rel=0.3)
    assert send(api, "/v1/measurements", log)["accepted"] == 0

    first_hour = (end_minutes - 16 * DAY) // HOUR
    api.ok("PUT", "/v1/zones/NO1/prices", hourly(first_hour, first_hour + 16 * 24, price_eur_mwh=100.0))
    assert api.ok("POST", f"/v1/pools/{pool}/jobs/settle")["error"] is None
    days = {"from": at(end_minutes - 16 * DAY)[:10], "to": "2024-01-16"}
    settled = api.ok("GET", f"/v1/pools/{pool}/settlement", **days)
    energy_kwh = sum(float(row.split(",")[2]) for row in log.split()[1:]) * step_minutes / HOUR
    assert settled["energy_mwh"] == pytest.approx(energy_kwh / 1000)
    assert (settled["cost_eur"], settled["assumed_imbalance_intervals"]) == (0, 0)


def test_history_leaves_a_running_pool_s_state_and_costs_alone(start_service):
    api = start_service(start=at(-3 * HOUR))
    add_pool(api, devices="a")
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-24, 0, price_eur_mwh=100.0))
    api.ok("PUT", "/v1/pools/north/weather", hourly(-24, 0, temperature_c=-7.0))
    api = start_service(start=at(0))
    report(api, "a", range(-175, 5, 5))
    api.ok("POST", "/v1/pools/north/devices", [{"id": each, "rated_kw": 4} for each in "bc"])

    def state():
        api.ok("POST", "/v1/pools/north/jobs/settle")
        with api.service.transaction() as db:
            memory = states.lock(db, "north").memory
        return memory, api.ok("GET", "/v1/pools/north/settlement?from=2024-01-14&to=2024-01-16")["cost_eur"]

    before = state()
    assert before[1] == pytest.approx(0.006 * 110)
    log = house_log("ab", end_minutes=-2 * HOUR, step_minutes=HOUR).replace(":00:00Z", ":00:07Z")
    assert "not counted" in send(api, "/v1/measurements", log)["warnings"][0]
    report(api, "c", range(-175, -60, 5))
    assert state() == before
    weather = api.ok("GET", "/v1/pools/north/weather", **{"from": at(-2 * DAY), "to": at(0)})["items"]
    assert [row["temperature_c"] == -7 for row in weather] == [False] * 96 + [True] * 96


def test_measurements_export_safely_and_read_back(api, start_service, monkeypatch):
    monkeypatch.setattr(telemetry, "EXPORT_READINGS", 2)
    ids, pool = ['=HYPERLINK("x")', "-1", "a;@b", "Søren's", "008"], 'ø"=; x'
    for service in (api, other := start_service()):
        add_pool(service, pool, devices=ids)
    report(api, ids, [-10, -5, 0], outdoor_c=-0.1 - 0.2, blocked=False)
    reply = api.get(f"/v1/pools/{pool}/measurements")
    assert reply.headers["content-disposition"].startswith('attachment; filename="__x-measurements.csv";')
    rows = table(reply)
    assert [row["device"] for row in rows[::3]] == ["'" + ids[0], "'-1", *ids[2:]]
    assert (float(rows[0]["outdoor_c"]), rows[0]["tank_c"], rows[0]["blocked"]) == (-0.1 - 0.2, "", "false")
    assert send(other, "/v1/measurements", reply.content)["accepted"] == 15
    assert other.get(f"/v1/pools/{pool}/measurements").content == reply.content
    one = api.get("/v1/devices/008/measurements", params={"from": at(-5)}, headers={"Accept": "text/csv"})
    assert table(one) == rows[-2:]


def test_plans_and_settlement_export_a_row_a_quarter_hour(start_service):
    api = start_service(start=at(-HOUR))
    add_pool(api)
    api.ok("PUT", "/v1/zones/DK1/prices", hourly(-1, 0, price_eur_mwh=-100.0))
    api = start_service(start=at(0))
    report(api, "ab", range(-55, 5, 5))
    api.ok("POST", "/v1/pools/north/jobs/settle")
    days = {"from": "2024-01-15", "to": "2024-01-17", "format": "csv"}
    plan, costs = (table(api.get(f"/v1/pools/north/{name}", params=days)) for name in ("plan", "settlement"))
    assert (
        [row["start"] for row in plan]
        == [row["start"] for row in costs]
        == [at(15 * i - HOUR) for i in range(192)]
    )
    assert [row["measured_kw"] for row in plan[:5]] == ["4.0"] * 4 + [""]
    as_json = api.ok("GET", "/v1/pools/north/plan", **days | {"format": "json"})["items"]
    assert [row["start"] for row in as_json] == [row["start"] for row in plan]
    assert [row["cost_eur"] for row in costs[:5]] == ["-0.09"] * 4 + [""]
    assert (
        table(api.get("/v1/pools/north/plan", headers={"Accept": "application/json;q=0.5, text/csv"}))
        == plan[:96]
    )
    problem(api.get("/v1/pools/north/plan", params=days, headers=bearer(api.new_key("gateway"))), 403)
    problem(api.get("/v1/pools/nowhere/plan", params=days), 404)


def test_bids_export_as_their_json_does(api):
    add_pool(api, "bidding", devices=["bidder"])
    path = "/v1/pools/bidding/bids"
    assert api.get(path, params={"format": "csv"}).text == "id,start,end,direction,power_kw,price_eur_mwh\r\n"
    with api.service.transaction() as db:
        bids.add(db, "bidding", [Bid(START_S + 3600, Direction.DOWN, 0, 1000.0, -12.5)])
    (listed,) = api.ok("GET", path)["items"]
    assert table(api.get(path, params={"format": "csv"})) == [
        {name: str(value) for name, value in listed.items()}
    ]


def changes(**sensors):
    rows = (
        f"sensor.{name},{value},{at(-60 + 5 * step)}"
        for name, values in sensors.items()
        for step, value in enumerate(values)
    )
    return "\n".join(["entity_id,state,last_changed", *rows])


def test_a_standby_with_no_unit_is_not_taken_for_kilowatts(api):
    add_pool(api, "idle", devices=[])
    api.ok("POST", "/v1/pools/idle/devices", [{"id": "idler", "rated_kw": 4}])
    idle = changes(heat_pump_power=[8, 12, 9, 11])
    assert "give the parameter unit" in problem(api.post("/v1/measurements?device=idler", content=idle), 422)
    boosted = changes(heat_pump_power=[2, 9, 3, 3])
    assert send(api, "/v1/measurements", boosted, device="idler", dry_run="true")["accepted"] == 3
    assert send(api, "/v1/measurements", idle, device="idler", unit="kW", dry_run="true")["accepted"] == 3
    send(api, "/v1/measurements", idle, device="idler", unit="W")
    stored = api.ok("GET", "/v1/devices/idler/measurements")["items"]
    assert [row["power_kw"] for row in stored] == pytest.approx([0.008, 0.012, 0.009])


def test_a_dry_run_counts_and_warns_but_stores_nothing(api):
    add_pool(api, "tried", devices=["trial"])
    report(api, ["trial"], [-5])
    rows, path = (
        f"device,time,power\ntrial,{at(-30)},1\ntrial,{at(-5)},2\nnobody,{at(-5)},2",
        "/v1/measurements",
    )
    tried = send(api, path, rows, dry_run="true")
    assert "kW for 'power'" in tried["warnings"][0] and "nothing was stored" in tried["warnings"][1]
    for unclear in ("dry_run", "dry_run=maybe"):
        assert "true or false" in problem(api.post(f"{path}?{unclear}", content=rows), 422)
    listed = [{"device": "trial", "time": at(-20), "power_kw": 1}]
    assert "only a file" in problem(api.post(f"{path}?dry_run=true", json=listed), 422)
    assert len(api.ok("GET", "/v1/devices/trial/measurements")["items"]) == 1
    done = send(api, path, rows)
    assert "never replaced, so check a guess with the parameter dry_run" in done["warnings"][1]
    for reply in (tried, done):
        assert (reply["accepted"], reply["duplicates"], reply["rejected_rows"]) == (1, 1, 1)


def test_heat_is_taken_as_electric_power_only_if_it_is_picked(api):
    add_pool(api, "thermal", devices=["warm"])

    def tried(content, **query):
        reply = send(api, "/v1/measurements", content, device="warm", dry_run="true", **query)
        return reply["accepted"], " ".join(reply["warnings"])

    heat = changes(heat_output_kw=[3, 2, 3])
    for content in (heat, f"time,thermal_kw\n{at(-5)},3", f"time,Output (kWh)\n{at(-10)},3\n{at(-5)},4"):
        said = problem(api.post("/v1/measurements?device=warm", content=content), 422)
        assert "is named like heat" in said and "the parameter power_column" in said
    assert tried(heat, power_column="sensor.heat_output_kw")[0] == 2
    accepted, said = tried(changes(heat_output_kw=[3, 2, 3], room_temperature=[21]))
    assert accepted == 1 and "'sensor.heat_output_kw' is named like heat" in said
    both = changes(heat_pump_thermal_power=[3, 2], heat_pump_power=[1, 1])
    assert "'sensor.heat_pump_power' as power_kw" in tried(both)[1]


def test_a_number_in_quotes_is_told_of_its_quotes(api):
    add_pool(api, "quoted", devices=["quoter"])
    dropped = report(api, ["quoter"], [-5], indoor_c="21.2", tank_c="hot")["dropped"]
    reasons = {each["field"]: each["reason"] for each in dropped}
    assert "in quotes" in reasons["indoor_c"] and "not a finite number" in reasons["tank_c"]
