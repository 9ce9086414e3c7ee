"""Simulated pumps that have been learned, up to the tests' usual start."""

from functools import cache

from app.backtest.synthetic import generate_weather
from app.core.timegrid import DAY_S
from tests.support.pools import START_S
from validation import holm_2015

DAYS = (8, 2)


@cache
def trial(population):
    start_s = START_S - sum(DAYS) * DAY_S
    weather = generate_weather(3, start_s, START_S)
    settings = holm_2015.POPULATIONS[population]
    return holm_2015.run_trial(settings, weather, start_s, count=24, seed=5, days=DAYS)
