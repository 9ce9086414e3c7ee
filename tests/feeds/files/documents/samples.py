"""Small documents in each service's layout. Times are minutes after `START`."""

import io
import json
import zipfile

import numpy as np

from app.core.timegrid import format_time
from app.feeds.files.documents import read_document
from app.feeds.files.kinds import PRICES
from app.feeds.files.options import ReadOptions

START_S = 1_767_225_600  # 2026-01-01T00:00:00Z
DK1, DK2 = "10YDK-1--------W", "10YDK-2--------M"
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


def at(minutes):
    return format_time(START_S + minutes * 60)


def read(document, kind=PRICES, **options):
    if isinstance(document, list | dict):
        document = json.dumps(document)
    return read_document(
        document.encode() if isinstance(document, str) else document, kind, ReadOptions(**options)
    )


def listed(rows):
    """Return each row as its start, its minutes and its values, with None for a blank."""
    values = np.where(np.isnan(rows.values), None, rows.values.round(4)).tolist()
    times = zip(((rows.start_s - START_S) // 60).tolist(), (rows.duration_s // 60).tolist(), strict=True)
    return [(*time, *row) for time, row in zip(times, values, strict=True)]


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def tags(fields):
    return "".join(f"<{name}>{text}</{name}>" for name, text in fields.items())


def series(points, start=0, end=60, step=15, category=None, **fields):
    """`points` maps positions to prices. With a `category` they are imbalance prices."""
    defaults = {"currency_Unit.name": "EUR", "price_Measure_Unit.name": "MWH", "curveType": "A03"}
    amount = "imbalance_Price.amount" if category else "price.amount"
    extra = {"imbalance_Price.category": category} if category else {}
    body = "".join(
        tags({"Point": tags({"position": position, amount: price} | extra)})
        for position, price in points.items()
    )
    interval = tags({"start": at(start)[:16] + "Z", "end": at(end)[:16] + "Z"})
    period = tags({"timeInterval": interval, "resolution": f"PT{step}M"}) + body
    area = {} if category else {"in_Domain.mRID": DK1}
    return tags({"TimeSeries": tags(defaults | area | fields | {"Period": period})})


def a44(*parts):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<Publication_MarketDocument xmlns="urn:publication:7:3">'
        f"<type>A44</type>{''.join(parts)}</Publication_MarketDocument>"
    )


def a85(*parts, status="A02", area=DK1):
    header = tags({"type": "A85", "docStatus": tags({"value": status}), "area_Domain.mRID": area})
    body = header + "".join(parts)
    return f'<Balancing_MarketDocument xmlns="urn:balancing:4:4">{body}</Balancing_MarketDocument>'


def acknowledgement(text):
    return tags({"Acknowledgement_MarketDocument": tags({"Reason": tags({"code": 999, "text": text})})})


def record(minutes, key="TimeUTC", area="DK1", **fields):
    return {key: at(minutes)[:-1], "PriceArea": area, **fields}


def nord_pool(start=0, **fields):
    entries = [
        {
            "deliveryStart": at(minute),
            "deliveryEnd": at(minute + 15),
            "entryPerArea": {"NO1": price, "NO2": 7},
        }
        for minute, price in ((start, 120), (start + 15, None), (start + 30, -60))
    ]
    return {"market": "DayAhead", "multiAreaEntries": entries, "currency": "EUR", "exchangeRate": 1, **fields}


def open_meteo(block="hourly", step=60, offset_s=0, unit="°C", **lists):
    times = [at(row * step + offset_s // 60)[:16] for row in range(3)]
    lists = {"time": times, "temperature_2m": [5, None, -4], "shortwave_radiation": [10, 20, 30], **lists}
    units = {"temperature_2m": unit, "shortwave_radiation": "W/m²"}
    return {"latitude": 56, "utc_offset_seconds": offset_s, f"{block}_units": units, block: lists}


def met_norway():
    entries = [
        {
            "time": at(minute),
            "data": {
                "instant": {"details": {"air_temperature": temperature_c}},
                "next_6_hours": {"details": {"air_temperature_max": 30}},
            },
        }
        for minute, temperature_c in ((0, 1.5), (60, 2.5), (420, -3))
    ]
    properties = {"meta": {"units": {"air_temperature": "celsius"}}, "timeseries": entries}
    return {"type": "Feature", "geometry": {"coordinates": [10, 56]}, "properties": properties}
