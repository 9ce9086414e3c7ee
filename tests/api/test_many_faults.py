from app.service.gateways import row_checks
from tests.support.pools import add_pool, at


def test_a_report_of_many_faults_names_the_first_and_counts_the_rest(api, monkeypatch):
    monkeypatch.setattr(row_checks, "NAMED_DROPS", 3)
    add_pool(api)
    rows = [{"device": "a", "time": at(-n), "power_kw": 1, "tank_c": 777, f"k{n}": 1} for n in range(1500)]
    rows[-1]["indoor_c"] = 21
    receipt = api.ok("POST", "/v1/measurements", rows)
    assert (receipt["accepted"], [each["index"] for each in receipt["dropped"]]) == (1500, [0, 1, 2])
    assert receipt["warnings"][-1] == "1,497 more bad values were dropped, and are not listed"
    stored = api.ok("GET", "/v1/devices/a/measurements", limit=1)["items"]
    assert stored[0]["indoor_c"] == 21
