"""Schemathesis, on the service's own OpenAPI document. HEATPOOL_TEST_EXAMPLES makes the run longer."""

import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from tests.support.markets import GATE, TOMORROW, activation, skip_to
from tests.support.offers import first_offer
from tests.support.pools import add_pool, add_prices_and_weather
from tests.support.service import OPERATOR_KEY

EXAMPLES = int(os.environ.get("HEATPOOL_TEST_EXAMPLES", 2))  # for each operation


@pytest.fixture
def known(start_service):
    """A pool at work, and the names in it. Made-up names alone would find little but 404s."""
    api = start_service(max_clock_jump_days=1)
    add_pool(api)
    add_prices_and_weather(api)
    api.ok("POST", "/v1/pools/north/jobs/daily")
    skip_to(api, GATE)
    names = {"pool": "north", "device": "a", "zone": "DK1", "day": TOMORROW, "activation": "one"}
    names["offer"] = first_offer(api, GATE)["id"]
    api.ok("POST", "/v1/activations", activation(GATE, GATE + 30, power_kw=1))
    return api, names


def harm(operation):
    """What takes the pool or its device out of service goes last, and revoking keys after that."""
    ends = [word in operation.path for word in ("key_id", "personal-data", "release")]
    return operation.method == "delete", operation.method == "patch", ends


def test_no_request_causes_a_server_error(known):
    import requests
    import schemathesis  # here, since it is slow to load

    api, names = known
    schema = schemathesis.openapi.from_dict(api.ok("GET", "/openapi.json"))
    schema.config.generation.update(with_security_parameters=False)  # or half of the requests lack the key
    operations = sorted((each.ok() for each in schema.get_all_operations()), key=harm)
    statuses, faults = Counter(), {}

    @settings(max_examples=EXAMPLES, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(data=st.data(), mode=st.sampled_from(schemathesis.GenerationMode), made_up=st.integers(0, 3))
    def send(session, operation, data, mode, made_up):
        case = data.draw(operation.as_strategy(generation_mode=mode))
        for part in (case.path_parameters, case.query, case.body):
            if isinstance(part, dict) and made_up < 3:
                part.update({name: names[name] for name in part.keys() & names})
        reply = case.call(str(api.base_url), headers=dict(api.headers), session=session, timeout=120)
        statuses[reply.status_code] += 1
        if reply.status_code >= 500 or OPERATOR_KEY.encode() in reply.content:
            faults[operation.label] = reply.request.url, repr(case.body)[:1000]

    with requests.Session() as session:
        session.trust_env = False
        for operation in operations:
            send(session, operation)
    print(f"{statuses.total()} requests to {len(operations)} operations: {dict(statuses)}")
    assert faults == {}
    assert {200, 422} <= set(statuses) and 401 not in statuses
