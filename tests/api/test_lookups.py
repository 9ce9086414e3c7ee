"""Parameters that contradict each other, or name what does not exist."""

from tests.support.pools import add_pool, problem


def test_a_plans_day_and_range_must_agree(api):
    add_pool(api)
    plan = "/v1/pools/north/plan?day=2024-01-15"
    assert api.get(f"{plan}&from=2024-01-15&to=2024-01-16").json() == api.get(plan).json()
    for other in ("from=2024-01-15&to=2024-01-17", "from=2024-01-14", "to=2024-01-15&format=csv"):
        assert "either day" in problem(api.get(f"{plan}&{other}"), 422)


def test_no_list_is_empty_for_a_misspelt_pool(api):
    add_pool(api)
    for path in ("/v1/audit?pool=", "/v1/alerts?pool=", "/v1/feeds?owner="):
        assert api.get(f"{path}north").status_code == 200
        assert problem(api.get(f"{path}nort"), 404) == "unknown pool 'nort'"
