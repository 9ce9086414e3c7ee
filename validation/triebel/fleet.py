"""The uncontrolled pool: table 2.2, section 4.1 and the standard load profile."""

import numpy as np

from app.core.arrays import Floats
from app.kinds.sg_ready import load_profile
from validation.triebel.case import DAY_MIN, HOUR_MIN, QUARTER_MIN, Case, means, print_table

# Table 2.2, as simulated there: the mean, least and most of the SPF, hours a year and cycles a day.
TABLE_2_2 = {
    "air": ((3.2, 2.5, 3.9), (2240, 1461, 3626), (13.5, 6.4, 25.9)),
    "ground": ((4.2, 3.2, 5.2), (2012, 1468, 3086), (11.4, 6.5, 19.0)),
}


def standard_profile_kw(case: Case) -> tuple[Floats, Floats]:
    """Return eqs. 4.1 to 4.3 for each minute, and each day's temperature number."""
    last_quarters = [day.stop // QUARTER_MIN - 1 for day in case.days]
    number_k = load_profile.temperature_number_k(load_profile.equivalent_c(case.outdoor_c)[last_quarters])
    by_minute_k = np.repeat(number_k, [day.stop - day.start for day in case.days])
    return load_profile.standard_scale_kw_k(
        case.uncontrolled[0].power_kw, by_minute_k
    ) * by_minute_k, number_k


def _ranges(*figures: tuple[float, float, float]) -> list[str]:
    return [
        "{:,.{digits}f} ({:,.{digits}f} to {:,.{digits}f})".format(*figure, digits=digits)
        for figure, digits in zip(figures, (2, 0, 1), strict=True)
    ]


def print_fleet(case: Case) -> None:
    (run, plant), days = case.uncontrolled, case.minutes / DAY_MIN
    state, rows = plant.state, []
    ours = (state.delivered_kwh / state.used_kwh, state.running_h * 365 / days, state.starts / days)
    for source, homes in (("air", plant.homes.air_source), ("ground", ~plant.homes.air_source)):
        rows.append([source, "thesis", *_ranges(*TABLE_2_2[source])])
        if homes.any():
            figures = ((each[homes].mean(), each[homes].min(), each[homes].max()) for each in ours)
            rows.append([source, "ours", *_ranges(*figures)])
    print_table("Table 2.2", "source | from | seasonal performance | hours a year | cycles a day", rows)

    standard_kw, number_k = standard_profile_kw(case)
    hourly_kw, daily_kw = (
        means(run.power_kw, HOUR_MIN),
        np.array([run.power_kw[day].mean() for day in case.days]),
    )
    hourly_miss = np.abs(means(standard_kw, HOUR_MIN) - hourly_kw).sum() / hourly_kw.sum()
    daily_miss = np.abs(standard_kw[[day.start for day in case.days]] - daily_kw).sum() / daily_kw.sum()
    print_table(
        "Sections 4.1 to 4.4",
        "figure | thesis | ours",
        [
            ("energy, MWh", "1,703", f"{hourly_kw.sum() / 1000:,.0f}"),
            ("its cost, EUR", "53,522", f"{run.power_kw @ case.price_eur_mwh / HOUR_MIN / 1000:,.0f}"),
            ("highest minute, kW", "1,281", f"{run.power_kw.max():,.0f}"),
            ("sum of eq. 4.2, K", "3,120", f"{number_k.sum():,.0f}"),
            ("standard profile, kW", "34 to 665", f"{standard_kw.min():,.0f} to {standard_kw.max():,.0f}"),
            ("its error by day and by hour, %", "", f"{100 * daily_miss:.0f} and {100 * hourly_miss:.0f}"),
        ],
    )
