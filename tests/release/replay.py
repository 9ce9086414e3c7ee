"""What is asked of a service, in the same way when a release is recorded and when it is checked."""

import csv
import io
from xml.etree import ElementTree

from prometheus_client.parser import text_string_to_metric_families

from tests.support.service import bearer


def reply_to(api, path):
    """Return the status and the body. A table or an XML document becomes lists and dicts, as JSON does."""
    reply = api.get(path)
    media = reply.headers["content-type"]
    if "csv" in media:
        rows = csv.DictReader(io.StringIO(reply.text))
        body = [{name: _number_or_text(cell) for name, cell in row.items()} for row in rows]
    else:
        body = _element(ElementTree.fromstring(reply.content)) if "xml" in media else reply.json()
    return {"status": reply.status_code, "body": body}


def _number_or_text(text):
    try:
        return float(text)
    except ValueError:
        return text


def _element(element):
    children = {}
    for child in element:
        children.setdefault(child.tag.rpartition("}")[2], []).append(_element(child))
    return element.attrib | (children or {"text": element.text})


def send(api, request):
    """Send a recorded request with its own key, which the restored database must still know."""
    return api.request(
        request["method"], request["path"], json=request["body"], headers=bearer(request["key"])
    )


def schedules(api, pools):
    return {pool: api.ok("GET", "/v1/schedules", pool=pool)["items"] for pool in pools}


def runs_after(api, pool, time):
    """Return the runs of a pool's jobs after `time`, oldest first."""
    runs = api.ok("GET", f"/v1/pools/{pool}/jobs", limit=500)["items"]
    return sorted((run for run in runs if run["time"] > time), key=lambda run: run["id"])


def alerts_after(api, pool, time):
    alerts = api.ok("GET", f"/v1/pools/{pool}/status")["alerts"]
    return [alert for alert in alerts if alert["time"] > time]


def metrics(api):
    """Return each metric's type and the names of its labels. The client library's own are left out."""
    return {
        family.name: {
            "type": family.type,
            "samples": {sample.name: dict.fromkeys(sample.labels, True) for sample in family.samples},
        }
        for family in text_string_to_metric_families(api.get("/metrics").text)
        if not family.name.startswith("process_")
    }
