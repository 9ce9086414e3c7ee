"""The rows that the outside plant's gateways send. Each has `house`, an index, in place of a device's id."""

import numpy as np

from tests.outside.plant import PERIOD_S

_QUARTER_S = 900


def clean_rows(report):
    columns = zip(report.house, report.power_kw, report.indoor_c, strict=True)
    return [{"house": house, "power_kw": kw, "indoor_c": read_c} for house, kw, read_c in columns]


class LivedIn:
    """Thirds have counters, quarter-hour means and negative standby. Rooms come on change or hourly."""

    def __init__(self, count):
        self._quarter_kwh, self._sent_c = np.zeros(count), np.full(count, np.inf)

    def __call__(self, report):
        rows, ends_quarter = [], report.time_s % _QUARTER_S == 0
        for house, power_kw, read_c in zip(report.house, report.power_kw, report.indoor_c, strict=True):
            total_kwh = report.total_kwh[house]
            if house % 3 == 0:
                rows.append({"house": house, "energy_kwh": np.floor(10 * (1234.5 * house + total_kwh)) / 10})
            elif house % 3 == 1 and ends_quarter:
                rows.append(
                    {"house": house, "power_kw": round(4 * (total_kwh - self._quarter_kwh[house]), 3)}
                )
            elif house % 3 == 2:
                rows.append({"house": house, "power_kw": power_kw if power_kw > 0.1 else -0.002})
            has_changed = abs(read_c - self._sent_c[house]) > 0.499
            if has_changed if house % 2 else (report.time_s // PERIOD_S + house // 2) % 12 == 0:
                rows.append({"house": house, "indoor_c": read_c})
                self._sent_c[house] = read_c
        if ends_quarter:
            self._quarter_kwh = report.total_kwh
        return rows
