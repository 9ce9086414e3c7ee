"""Who may use each route. A route that is in none of these tables fails the tests."""

from tests.support.markets import GATE, TOMORROW, activation
from tests.support.pools import at

TIMES, DAYS = f"from={at(0)}&to={at(60)}", "from=2024-01-15&to=2024-01-16"
REFUSED, HIDDEN, FILTERED, PUBLIC = "refused", "hidden", "filtered", "public"
ITS_DEFAULT = object()  # stands for the offer's default schedule

# Each route's roles besides the operator, what a key for another pool or device meets, and a query or body.
RULES = {
    "GET /v1/devices/{device}/flexoffer": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/flexoffer": ("brp", REFUSED, ""),
    "GET /v1/flexoffers/{offer}": ("brp", HIDDEN, ""),
    "PUT /v1/flexoffers/{offer}/schedule": ("brp", HIDDEN, ITS_DEFAULT),
    "GET /v1/flexoffers/{offer}/split": ("", HIDDEN, ""),
    "DELETE /v1/flexoffers/{offer}/schedule": ("brp", HIDDEN, ""),
    "POST /v1/keys": ("", REFUSED, {"role": "gateway", "pools": ["north"]}),
    "GET /v1/keys": ("", FILTERED, ""),
    "DELETE /v1/keys/{key_id}": ("", REFUSED, ""),
    "POST /v1/pools": ("", REFUSED, {"id": "north", "zone": "DK1", "kind": "relay"}),
    "GET /v1/pools": ("brp", FILTERED, ""),
    "GET /v1/pools/{pool}": ("brp", REFUSED, ""),
    "PATCH /v1/pools/{pool}": ("", REFUSED, {}),
    "POST /v1/pools/{pool}/devices": ("", REFUSED, []),
    "GET /v1/pools/{pool}/devices": ("", REFUSED, ""),
    "GET /v1/devices": ("", FILTERED, "search=a"),
    "GET /v1/devices/{device}": ("", REFUSED, ""),
    "PATCH /v1/devices/{device}": ("", REFUSED, {}),
    "GET /v1/devices/{device}/measurements": ("", REFUSED, TIMES),
    "GET /v1/devices/{device}/days": ("", REFUSED, TIMES),
    "GET /v1/devices/{device}/prediction": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/measurements": ("", REFUSED, TIMES),
    "POST /v1/measurements": ("gateway", FILTERED, []),
    "GET /v1/schedules": ("gateway", REFUSED, "device={device}"),
    "PUT /v1/zones/{zone}/prices": ("", REFUSED, []),
    "GET /v1/zones/{zone}/prices": ("brp", PUBLIC, TIMES),
    "PUT /v1/zones/{zone}/regulating-prices": ("brp", REFUSED, []),
    "GET /v1/zones/{zone}/regulating-prices": ("brp", PUBLIC, TIMES),
    "PUT /v1/zones/{zone}/price-forecast": ("", REFUSED, []),
    "GET /v1/zones/{zone}/price-forecast": ("brp", PUBLIC, TIMES),
    "GET /v1/pools/{pool}/price-forecast": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/orders": ("brp", REFUSED, ""),
    "PUT /v1/pools/{pool}/orders/{day}/result": ("brp", REFUSED, {"block": 0}),
    "GET /v1/pools/{pool}/outbox": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/bids": ("brp", REFUSED, ""),
    "GET /v1/pools/{pool}/bids.xml": (
        "brp",
        REFUSED,
        "sender=9999909919920&receiver=10X1001A1001A38Y&resource=NOKG90901",
    ),
    "POST /v1/activations": ("brp", REFUSED, activation(GATE, GATE + 30, power_kw=1)),
    "GET /v1/pools/{pool}/activations": ("brp", REFUSED, ""),
    "GET /v1/activations/{activation}": ("brp", HIDDEN, ""),
    "PATCH /v1/activations/{activation}": ("brp", HIDDEN, {"end": at(GATE + 15)}),
    "DELETE /v1/activations/{activation}": ("brp", HIDDEN, ""),
    "PUT /v1/pools/{pool}/weather": ("", REFUSED, []),
    "GET /v1/pools/{pool}/weather": ("", REFUSED, TIMES),
    "GET /v1/pools/{pool}/plan": ("brp", REFUSED, ""),
    "GET /v1/pools/{pool}/settlement": ("brp", REFUSED, DAYS),
    "GET /v1/devices/{device}/model": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/flags": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/jobs/houses": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/model": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/status": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/jobs": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/jobs/{job}": ("", REFUSED, ""),
    "GET /v1/feeds": ("", FILTERED, ""),
    "POST /v1/feeds/fetch": ("", REFUSED, ""),
    "GET /v1/clock": ("gateway brp", PUBLIC, ""),
    "POST /v1/clock": ("", REFUSED, {"time": at(GATE)}),
    "GET /v1/pools/{pool}/glance": ("", REFUSED, ""),
    "GET /v1/pools/{pool}/costs": ("", REFUSED, DAYS),
    "GET /v1/device-states/{device}": ("", REFUSED, ""),
    "POST /v1/pools/{pool}/test-activations": ("", REFUSED, {"power_kw": 1}),
    "DELETE /v1/pools/{pool}/test-activations": ("", REFUSED, ""),
    "PUT /v1/opt-outs/{device}": ("", REFUSED, {"until": at(GATE + 60)}),
    "DELETE /v1/opt-outs/{device}": ("", REFUSED, ""),
    "PUT /v1/pools/{pool}/release": ("", REFUSED, ""),
    "DELETE /v1/pools/{pool}/release": ("", REFUSED, ""),
    "GET /v1/alerts": ("", FILTERED, ""),
    "PUT /v1/alerts/{alert}/acknowledgement": ("", REFUSED, ""),
    "GET /v1/audit": ("", FILTERED, ""),
    "GET /v1/personal-data/{device}": ("", REFUSED, ""),
    "POST /v1/console-links": ("", PUBLIC, ""),
    "GET /metrics": ("", REFUSED, ""),
    "DELETE /v1/devices/{device}": ("", REFUSED, ""),
    "DELETE /v1/pools/{pool}": ("", REFUSED, ""),
    "DELETE /v1/personal-data/{device}": ("", REFUSED, ""),
}

# Each page's query, and what the session of a key for another pool or device meets.
PAGE_RULES = {
    "GET /console/": ("", FILTERED),
    "GET /console/pools": ("", FILTERED),
    "GET /console/pools/{pool_id}": ("", REFUSED),
    "GET /console/activations": ("pool=north", REFUSED),
    "GET /console/devices": ("pool=north", REFUSED),
    "GET /console/device": ("id=a", REFUSED),
    "GET /console/device/offer": ("id=a", REFUSED),
    "GET /console/device/export": ("id=a", REFUSED),
    "GET /console/money": ("pool=north", REFUSED),
    "GET /console/money.csv": ("pool=north", REFUSED),
    "GET /console/operations": ("pool=north", REFUSED),
    "GET /console/actions": ("", FILTERED),
    "GET /console/actions/{name}": ("", FILTERED),
}
# What each form sends to `POST /console/actions/{name}`. A key for another pool or device is refused all.
FORM_RULES = {
    "test-activation": {"pool": "north", "direction": "up", "power_kw": "1", "minutes": "15"},
    "stop-test": {"pool": "north"},
    "release": {"pool": "north"},
    "acknowledge": {"alert": "1"},
    "resume": {"pool": "north"},
    "comfort-band": {"device": "a", "min_c": "19"},
    "thermostat": {"device": "a", "thermostat_c": "22"},
    "rated-power": {"device": "a", "rated_kw": "5"},
    "retire": {"device": "a"},
    "bring-back": {"device": "a"},
    "opt-out": {"device": "a", "until": "2024-02-01"},
    "opt-in": {"device": "a"},
    "create-pool": {"id": "east", "zone": "DK1", "kind": "relay"},
    "upload-devices": {"pool": "north", "file": b"id,rated_kw\nc,4\n"},
    "upload-prices": {
        "pool": "north",
        "market": "day-ahead",
        "file": f"start,price_eur_mwh\n{at(0)},80\n{at(60)},90\n".encode(),
    },
    "upload-measurements": {"pool": "north", "file": f"device,time,power_kw\na,{at(0)},1\n".encode()},
    "upload-weather": {"pool": "north", "file": f"start,temperature_c\n{at(0)},1\n{at(60)},2\n".encode()},
    "erase": {"device": "a", "again": "a"},
}
FORM_ROUTES = {"POST /console/actions/{name}", "POST /console/sign-out"}
SIGN_IN = "POST /console/sign-in"
OPEN = {
    "GET /healthz",
    "GET /readyz",
    "GET /openapi.json",
    "GET /docs",
    "GET /docs/oauth2-redirect",
    "GET /console",
    "GET /console/sign-in",
    "GET /console/theme.css",
    "GET /console/static/{file}",
}


def request_for(route, offer, device="a", key_id=0):
    """Return a route's method and path, and the options that send its query or body."""
    method, path = route.split()
    named = {
        "pool": "north",
        "zone": "DK1",
        "job": "settle",
        "day": TOMORROW,
        "activation": "one",
        "alert": 1,
    }
    path = path.format(**named, device=device, key_id=key_id, offer=offer["id"])
    sent = offer["defaultSchedule"] if RULES[route][2] is ITS_DEFAULT else RULES[route][2]
    return method, path, {"params": sent.format(device=device)} if isinstance(sent, str) else {"json": sent}
