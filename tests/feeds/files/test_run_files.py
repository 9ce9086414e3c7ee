"""One set of options for several files, each of which reads as it would alone."""

import pytest

from app.core.errors import InvalidInputError
from app.feeds.files.options import ReadOptions
from app.feeds.files.run_files import read_run_files

NOON, NOON_S = "2024-02-01T12:00Z", 1_706_788_800
WEATHER = f"time,temp,wind\n{NOON},5,9"
IMBALANCE = f"TimeUTC,PriceArea,SpotPriceEUR,ImbalancePriceEUR\n{NOON},DK1,3,7"


@pytest.fixture
def at_noon(tmp_path):
    def read(*texts, **options):
        paths = [tmp_path / f"{number}.csv" for number in range(3)]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text)
        spot, weather, regulating = read_run_files(*([path] for path in paths), ReadOptions(**options))
        return [series.at(NOON_S) for series in (spot, weather.temperature_c, regulating.imbalance_eur_mwh)]

    return read


@pytest.mark.parametrize(
    ("prices", "options"),
    [
        (f"time,price\n{NOON},0.3", {"unit": "DKK/kWh", "eur_rate": 7.5}),
        (f"time,a,b\n{NOON},1,40", {"value_column": "3"}),
        (f"time,price,mine\n{NOON},1,40", {"value_column": "mine"}),
        ("time,price\n02/01/2024 13:00,40", {"date_order": "month-first", "time_zone": "CET"}),
    ],
)
def test_the_options_of_one_file_leave_the_others_alone(at_noon, prices, options):
    dotted = "time (UTC);temp;wind\n01.02.2024 12:00;5;9"
    assert at_noon(prices, dotted, IMBALANCE, **options) == [40, 5, 7]


def test_a_pick_that_fits_no_file_or_several_is_refused(at_noon):
    for column, cause in (("typo", "none"), ("2", "several")):
        with pytest.raises(InvalidInputError, match=f"--value-column fits {cause} of the files"):
            at_noon(f"time,price\n{NOON},40", WEATHER, IMBALANCE, value_column=column)


def test_a_forecast_is_whole_where_its_step_widens_but_a_hole_stays(tmp_path):
    path = tmp_path / "forecast.csv"
    path.write_text("time,temp\n" + "".join(f"2024-02-01T{h:02}:00Z,{h}\n" for h in (0, 2, 3, 4, 6, 12, 18)))
    hourly = read_run_files([], [path], [], ReadOptions())[1].temperature_c.values[::4]
    assert hourly == pytest.approx([0, float("nan"), 2, 3, 4, 4, *[6] * 6, *[12] * 6, 18], nan_ok=True)
