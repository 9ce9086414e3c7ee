"""The limits that a water heater keeps whatever it is sent."""

from app.fleet.water_heater.population import STEP_S

CUT_OUT_C = 73.0  # keeps every layer under 75 °C, even in the step in which the element stops

COMFORT_C = 40.0  # water that leaves the tank colder counts as cold; a mixing valve mixes down to it
RATED_DRAW_C = 60.0  # behind a valve, a draw asks for the heat that its litres hold at this temperature

# With its mean temperature under the floor, a tank heats until it is back at the second value.
# It is the lowest floor at which tanks that are held off for weeks still serve every draw.
FLOOR_C, RESCUED_C = 50.0, 52.0

# The cycle is done whenever the thermostat has seen this temperature for this long, for whatever reason.
LEGIONELLA_C, LEGIONELLA_HOLD_STEPS = 60.0, 30 * 60 // STEP_S
LEGIONELLA_DUE_STEPS = 156 * 3600 // STEP_S  # leaves half a day to finish within the week
LEGIONELLA_BAND_C = (62.0, 65.0)  # the lowest that the thermostat goes while a cycle is due
