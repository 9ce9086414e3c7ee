"""The four public services on loopback. They check each request as the real ones do."""

import csv
import gzip
import json
import re
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

TOKEN, API_KEY, CONTACT = "0b1f7c52-entsoe-token-9d3e", "open+meteo/key=5a7c19", "operations@example.org"
MODIFIED = "Mon, 20 Jul 2020 01:30:57 GMT"
NO_DATA = "No matching data found for Data item ENERGY_PRICES [12.1.D]"
_URLS = ("energi_data_service", "entsoe", "open_meteo", "open_meteo_archive", "met_norway")
_SERVICES = {"dataset": "eds", "api": "entsoe", "v1": "open_meteo", "weatherapi": "met"}


class Call(NamedTuple):
    service: str
    path: str
    query: dict
    headers: dict


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>"


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def steps(start, end, minutes):
    step = timedelta(minutes=minutes)
    return [utc(start) + step * index for index in range((utc(end) - utc(start)) // step)]


def records(start, end, minutes=15, area="DK1", **values):
    key = "HourUTC" if minutes == 60 else "TimeUTC"
    return [
        {key: f"{time:%Y-%m-%dT%H:%M:%S}", "PriceArea": area, **values} for time in steps(start, end, minutes)
    ]


def records_of(export):
    """Turn a real CSV export into the records that the API gives."""

    def value(name, cell):
        if name.endswith(("UTC", "DK")):
            return f"{utc(cell):%Y-%m-%dT%H:%M:%S}"
        return cell if name == "PriceArea" else float(cell.replace(",", ".")) if cell else None

    rows = csv.DictReader(export.read_text("utf-8-sig").splitlines(), delimiter=";")
    return [{name: value(name, cell) for name, cell in row.items()} for row in rows]


class Sources(ThreadingHTTPServer):
    """`instead[service]` replaces a service's reply: (status, body, headers), or a function of the call."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.calls, self.instead, self.released = [], {}, threading.Event()
        self.data_sets = {
            name: []
            for name in ("Elspotprices", "DayAheadPrices", "RegulatingBalancePowerdata", "ImbalancePrice")
        }
        self.documents, self.series = {}, []  # ENTSO-E: whole replies by type and area, or A44 series
        self.temperature_c, self.forecast = 3.0, None

    def settings(self, **changes):
        secrets = {"entsoe_token": TOKEN, "open_meteo_api_key": API_KEY, "feed_contact": CONTACT}
        return secrets | {"feed_history_days": 2} | changes | {f"{name}_url": self.url for name in _URLS}

    def calls_to(self, service, part=""):
        return [call for call in self.calls if call.service == service and part in f"{call.path}{call.query}"]

    def eds(self, call):
        name, query = call.path.split("/")[-1], call.query
        if name not in self.data_sets:
            return 404, f"dataset not found {name}"
        if not all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d", query[key]) for key in ("start", "end")):
            return 400, "Invalid datetime format for [start]"
        zone = UTC if query.get("timezone", "").upper() == "UTC" else ZoneInfo("Europe/Copenhagen")
        start, end = (utc(query[key]).replace(tzinfo=zone) for key in ("start", "end"))
        areas = json.loads(query["filter"])["PriceArea"]
        found = [
            row
            for row in reversed(self.data_sets[name])
            if row["PriceArea"] in areas and start <= utc(row.get("TimeUTC") or row["HourUTC"]) < end
        ][: int(query.get("limit", 100)) or None]
        return 200, json.dumps({"total": len(found), "dataset": name, "records": found})

    def entsoe(self, call):
        query = call.query
        if call.headers.get("SECURITY_TOKEN", query.get("securityToken")) != TOKEN:
            return 401, "<html><body><h1>Unauthorized</h1></body></html>"
        start, end = (
            datetime.strptime(f"{query[key]}Z", "%Y%m%d%H%M%z") for key in ("periodStart", "periodEnd")
        )
        is_a44 = query["documentType"] == "A44"
        area = query.get("in_Domain" if is_a44 else "controlArea_Domain")
        is_day_ahead = (query.get("out_Domain"), query.get("contract_MarketAgreement.type")) == (area, "A01")
        if not area or not start < end <= start + timedelta(days=365) or (is_a44 and not is_day_ahead):
            return 400, acknowledgement("Invalid query attributes or parameters")
        if is_a44 and (page := self.series[int(query.get("offset", 0)) :][:100]):
            return (
                200,
                f"<Publication_MarketDocument><type>A44</type>{''.join(page)}</Publication_MarketDocument>",
            )
        return 200, self.documents.get((query["documentType"], area), acknowledgement(NO_DATA))

    def open_meteo(self, call):
        query = call.query
        if query.get("apikey") != API_KEY or query.get("timezone", "GMT") != "GMT":
            return 400, json.dumps({"error": True, "reason": f"The API key {query.get('apikey')} is invalid"})
        times = steps(query["start_date"], f"{query['end_date']}T23:00", 60)
        times.append(times[-1] + timedelta(hours=1))
        if call.path == "/v1/forecast" and len(times) > (92 + 16) * 24:
            return 400, json.dumps(
                {"error": True, "reason": "Parameter 'start_date' is out of allowed range"}
            )
        known = {
            "temperature_2m": [self.temperature_c] * len(times),
            "shortwave_radiation": [10.0 * time.hour for time in times],
        }
        hourly = {"time": [f"{time:%Y-%m-%dT%H:%M}" for time in times]}
        hourly |= {name: known[name] for name in query["hourly"].split(",")}
        return 200, json.dumps({"utc_offset_seconds": 0, "hourly": hourly})

    def met(self, call):
        is_precise = any(len(call.query[key].partition(".")[2]) > 4 for key in ("lat", "lon"))
        if is_precise or not re.fullmatch(rf"heatpool/\S+ {CONTACT}", call.headers["User-Agent"]):
            return 403, "Forbidden"
        headers = {"Date": "Mon, 20 Jul 2020 11:00:00 GMT", "Expires": "Mon, 20 Jul 2020 11:30:00 GMT"}
        if call.headers.get("If-Modified-Since") == MODIFIED:
            return 304, b"", headers
        return (
            200,
            gzip.compress(self.forecast),
            headers | {"Last-Modified": MODIFIED, "Content-Encoding": "gzip"},
        )


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = urlsplit(self.path)
        service = _SERVICES[address.path.split("/")[1]]
        call = Call(service, address.path, dict(parse_qsl(address.query)), self.headers)
        self.server.calls.append(call)
        reply = self.server.instead.get(service) or getattr(self.server, service)
        status, body, headers = (*(reply(call) if callable(reply) else reply), {})[:3]
        with suppress(ConnectionError):  # the client may give up
            self.send_response_only(status)
            for name, value in headers.items():
                self.send_header(name, value)
            self.end_headers()
            for part in [body] if isinstance(body, str | bytes) else body:
                self.wfile.write(part.encode() if isinstance(part, str) else part)

    def log_message(self, *_):
        pass


@contextmanager
def running_sources():
    with Sources() as sources:
        thread = threading.Thread(target=sources.serve_forever, args=(0.01,))
        thread.start()
        try:
            yield sources
        finally:
            sources.released.set()
            sources.shutdown()
            thread.join()
