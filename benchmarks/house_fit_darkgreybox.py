"""Print the CPU seconds and the held-out error of one of darkgreybox's models. `house_fit.py` runs this.

The start values and the method are those that its documentation of that model gives for this building.
"""

import sys
import time

import numpy as np
import pandas as pd
from darkgreybox import models

table = pd.read_csv(sys.argv[1], index_col=0)
split = int(0.8 * len(table))
early, late = ({name: part[name].to_numpy() for name in part} for part in (table[:split], table[split:]))
first_c = early["Ti"][0]
guesses = {"Ci": 132, "Ce": 600, "Rie": 0.1, "Rea": 1} | ({"Ria": 2} if "Ria" in sys.argv[2] else {})
start = {name: {"value": value} for name, value in guesses.items()} | {
    "Ti0": {"value": first_c, "vary": False},
    "Te0": {"value": first_c - 2, "min": 10, "max": 25},
    "Th0": {"value": first_c, "vary": False},
    "Ch": {"value": 2.55, "vary": False},
    "Rih": {"value": 0.65, "vary": False},
}
started_s = time.process_time()
model = getattr(models, sys.argv[2])(start, 1).fit(X=early, y=early["Ti"], method="nelder")
taken_s = time.process_time() - started_s
states = {"Ti0": late["Ti"][0], "Th0": late["Ti"][0], "Te0": model.predict(early).var["Te"][-1]}
print(taken_s, np.sqrt(np.mean((model.predict(late, ic_params=states).Z - late["Ti"]) ** 2)))
