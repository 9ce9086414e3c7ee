"""Real downloads against their right answers, and the same files damaged."""

import json
import random
from datetime import datetime

import numpy as np
import pytest

from app.core.errors import HeatpoolError, InvalidInputError
from app.core.timegrid import format_time
from app.feeds.files.kinds import KINDS
from app.feeds.files.options import ReadOptions
from app.feeds.files.series import parse_rows

MUTATIONS_PER_SAMPLE = 25
INSERTS = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"-",
    b"9" * 30,
    b"<",
    b"{",
    b"\xff",
    b"\x00",
    b"1e999",
    b"NaN",
    b":",
]


@pytest.fixture(scope="module")
def samples(public_data):
    folder = public_data / "formats"
    entries = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    assert entries
    return [(entry, (folder / entry["file"]).read_bytes()) for entry in entries]


def read(entry, content, kind=None):
    return parse_rows(content, KINDS[kind or entry["kind"]], ReadOptions(zone=entry.get("zone")))


def test_every_sample_has_the_right_rows_times_and_sum(samples):
    for entry, content in samples:
        if entry["rows"] == 0:
            with pytest.raises(InvalidInputError, match="No matching data found"):
                read(entry, content)
            continue
        rows = read(entry, content)
        rows = rows.at_finest_step() if rows.kind.is_price else rows
        values = rows.column(rows.kind.main)
        start_s, values = rows.start_s[~np.isnan(values)], values[~np.isnan(values)]
        found = len(values), format_time(start_s[0]), format_time(start_s[-1]), np.diff(start_s).min() / 60
        name = entry["file"]
        assert found == (entry["rows"], entry["first_start"], entry["last_start"], entry["step_minutes"]), (
            name
        )
        # The answers for a converted currency are rounded to cents.
        assert values.sum() == pytest.approx(entry["sum"], abs=0.05), name
        for time, value in entry["probes"].items():
            at = start_s == datetime.fromisoformat(time).timestamp()
            assert values[at].tolist() == pytest.approx([value], abs=0.005), name


def test_no_sample_passes_for_another_kind(samples):
    for entry, content in samples:
        for kind in KINDS.keys() - {entry["kind"]}:
            with pytest.raises(InvalidInputError):
                read(entry, content, kind)


def test_a_damaged_sample_gives_sound_rows_or_a_one_line_error(samples):
    generator = random.Random(4)
    for entry, content in samples:
        if entry["file"].endswith(".csv"):
            content = content[: content.rindex(b"\n", 0, 3000)]
        for _ in range(MUTATIONS_PER_SAMPLE):
            damaged = bytearray(content)
            for _ in range(generator.randint(1, 3)):
                position = int(len(damaged) * generator.random() ** 2)  # most often near the header
                damaged[position : position + generator.choice([0, 1, 1, 5, 200])] = generator.choice(INSERTS)
            try:
                rows = read(entry, bytes(damaged))
            except HeatpoolError as error:
                assert "\n" not in str(error)
            else:
                assert (np.diff(rows.start_s) >= rows.duration_s[:-1]).all()
                assert not np.isinf(rows.values).any()
