"""Print the ten-second steps a second of one water heater in NREL's OCHRE. `tank_steps.py` runs this.

OCHRE steps one tank at a time, so its rate is the same for any number of them.
"""

import time
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from ochre import ElectricResistanceWaterHeater

STEPS, STEP, START = 8640, timedelta(seconds=10), datetime(2024, 1, 1)  # noqa: DTZ001


def day_s() -> float:
    drawing = np.arange(STEPS) % 270 < 6  # 32 draws of a minute
    schedule = {
        "Water Heating (L/min)": 6.0 * drawing,
        "Zone Temperature (C)": 20,
        "Mains Temperature (C)": 10,
    }
    heater = ElectricResistanceWaterHeater(
        start_time=START,
        time_res=STEP,
        duration=STEPS * STEP,
        schedule=pd.DataFrame(schedule, index=pd.date_range(START, periods=STEPS, freq=STEP)),
        water_nodes=12,
        verbosity=0,
        save_results=False,
        **{
            "Setpoint Temperature (C)": 60,
            "Tank Volume (L)": 190,
            "Tank Height (m)": 1.19,
            "UA (W/K)": 1.2,
            "Capacity (W)": 4100,
        },
    )
    started_s = time.process_time()
    for _ in range(STEPS):
        heater.update()
    return time.process_time() - started_s


if __name__ == "__main__":
    print(STEPS / min(day_s() for _ in range(3)))
