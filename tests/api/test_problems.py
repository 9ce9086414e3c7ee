import json

import pytest

from tests.support.markets import skip_to
from tests.support.pools import DAY, HOUR, at, problem, reading

HOSTILE_JSON = [
    "null",
    "true",
    "NaN",
    "-Infinity",
    "1e999",
    "9" * 400,
    "-1",
    '""',
    r'"a\u0000"',
    "[[]]",
    "{}",
]
HOSTILE_TEXT = ["%00", "%ff%fe", "9" * 30, "-1", "NaN", "x" * 3000, "9999-12-31", "0001-01-01T00:00:00Z"]
BODIES = [b"", b"{", b"[1,]", b"\xff\xfe", rb'["\ud800"]', b"[" * 5000, b"9" * 9000, b"7", b'"text"', b"null"]


@pytest.fixture(scope="module")
def operations(shared):
    """Each operation's method, path and OpenAPI description, and an example of its body."""
    document = shared.ok("GET", "/openapi.json")

    def example(schema):
        if schema.get("type") == "array":
            return [example(schema["items"])]
        if "$ref" in schema:
            return example(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
        return schema["examples"][0]

    return [
        (method, path, operation, body and example(body["content"]["application/json"]["schema"]))
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        for body in [operation.get("requestBody")]
    ]


def filled(path, **values):
    usual = {"pool": "north", "device": "a", "zone": "DK1", "job": "settle", "key_id": 99}
    return path.format(**usual | {"day": "2024-02-01", "activation": "a-1042", "offer": "none"} | values)


def assert_no_server_error(reply):
    if not reply.is_success:
        assert reply.status_code < 500, (reply.request.url, reply.request.content[:200])
        problem(reply, reply.status_code)


def test_the_documented_examples_work(start_service, operations):
    api = start_service(start="2024-01-31T10:00:00Z")
    first = ["/v1/pools", "/v1/pools/{pool}/devices", "/v1/activations", "/v1/activations/{activation}"]
    examples = sorted(
        (each for each in operations if each[3] and "{offer}" not in each[1]),  # that needs fitted houses
        key=lambda each: (first.index(each[1]) if each[1] in first else len(first), each[0] != "post"),
    )
    assert len(examples) >= 14
    for method, path, _, body in examples:
        if path == "/v1/activations/{activation}":
            api.ok("POST", "/v1/pools/jutland/jobs/daily")
        if path not in first:
            skip_to(api, 16 * DAY + 23 * HOUR)  # the other examples are set at 2024-01-31T23:00:00Z
        assert not api.ok(method, filled(path, pool="jutland", device="house-1"), body).get("rejected")


def test_every_reply_has_an_example_with_its_fields(shared):
    document = shared.ok("GET", "/openapi.json")

    def has_example(schema):
        if "$ref" in schema:
            schema = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        fields = schema.get("properties", {})
        if "examples" in schema:
            return set(fields) >= set(schema["examples"][0])
        return "items" in fields and has_example(fields["items"]["items"])

    lacking = [
        (method, path)
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
        for status, reply in operation["responses"].items()
        if path.startswith("/v1/")
        and status.startswith("2")
        and "application/json" in reply.get("content", ())
        if not has_example(reply["content"]["application/json"]["schema"])
    ]
    assert lacking == []


def test_no_body_causes_a_server_error(shared, operations):
    for method, path, _, example in operations:
        if example is None:
            continue
        for content in BODIES:
            problem(shared.request(method, filled(path), content=content), 422)
        row = example[0] if isinstance(example, list) else example
        for field in {*row, "settings", "pools", "minutes", "retired", "latitude", "\0"}:
            for value in HOSTILE_JSON:
                content = json.dumps(row | {field: "@"}).replace('"@"', value)
                content = f"[{content}]" if isinstance(example, list) else content
                if path != "/v1/clock" or field == "time":
                    assert_no_server_error(shared.request(method, filled(path), content=content))


def test_no_parameter_causes_a_server_error(shared, operations):
    for method, path, operation, example in operations:
        usual = (
            {"from": "2024-01-15", "to": "2024-01-16"}
            if path.endswith(("settlement", "costs"))
            else {"from": at(0), "to": at(9)}
        )
        for parameter in operation.get("parameters", ()) if method != "delete" else ():
            for value in HOSTILE_TEXT:
                given = {parameter["name"]: value}
                query = "&".join(f"{name}={text}" for name, text in (usual | given).items())
                assert_no_server_error(
                    shared.request(method, f"{filled(path, **given)}?{query}", json=example)
                )


def test_unknown_routes_and_methods_are_problems(shared):
    assert "/v2/pools" in problem(shared.get("/v2/pools"), 404)
    reply = shared.put("/v1/measurements")
    assert "PUT" in problem(reply, 405)
    assert reply.headers["allow"] == "POST"
    assert "unknown pool 'east'" in problem(shared.get("/v1/schedules?pool=east"), 404)
    assert "unknown device 'z'" in problem(shared.get("/v1/schedules?device=z"), 404)
    assert "device or pool" in problem(shared.get("/v1/schedules"), 422)


def test_limits_are_stated_when_they_are_passed(start_service):
    api = start_service(max_body_bytes=5000, max_rows=10)
    assert "5000 bytes" in problem(api.post("/v1/measurements", content=b" " * 5001), 413)
    assert "5000 bytes" in problem(api.post("/v1/measurements", content=iter([b" " * 3000] * 2)), 413)
    assert "10 rows" in problem(api.post("/v1/measurements", json=[reading()] * 11), 413)
    assert "10 rows" in problem(api.post("/v1/measurements", json=[[[]] * 99]), 413)
    assert len(api.ok("POST", "/v1/measurements", [reading()] * 10)["rejected"]) == 10
    assert "100 fields" in problem(api.post("/v1/pools", json=dict.fromkeys(range(101))), 422)
    assert "1830 days" in problem(api.get(f"/v1/zones/DK1/prices?from={at(0)}&to=2099-01-01T00:00:00Z"), 422)


def test_the_key_is_checked_before_the_body(shared):
    assert "key" in problem(
        shared.post("/v1/pools", content=b"{", headers={"Authorization": "Basic eA=="}), 401
    )
