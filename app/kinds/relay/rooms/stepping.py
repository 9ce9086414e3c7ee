"""The rooms' part of the five-minute step: the weather that it needs, and one step of every estimate."""

import numpy as np

from app.core.devices import Readings
from app.core.kernels import kernel
from app.core.memory import Arrays, Memory
from app.core.pool import Pool
from app.core.stored_memory import Migration
from app.core.timegrid import HOUR_S, QUARTER_S, SLOT_S
from app.dispatch.latest import HEARD, METER, Latest, patience_s
from app.kinds.outlook import Outlook
from app.kinds.relay.power_estimate import Estimates
from app.kinds.relay.rooms import least_heat, readings, thermostats
from app.kinds.relay.rooms.homes import Homes, begin_unknown, homes_of
from app.kinds.relay.rooms.least_heat import LeastHeat
from app.kinds.relay.rooms.readings import Bookings
from app.kinds.relay.rooms.thermostats import Thermostats
from app.kinds.relay.switching import Relays
from app.learning.pool_model import PoolModel
from app.learning.rooms import model, thermometers
from app.learning.rooms.model import RATE, RESISTANCE, Climate, Rooms
from app.learning.rooms.thermometers import LATEST_S, NONE, TRUSTED, Step, Thermometers

_USUAL_GAINS_K = 2.0  # from occupants, less the hot water that a meter may count too


def new_arrays(count: int) -> tuple[Arrays, Arrays]:
    """Return the arrays of each device, and the pool's."""
    devices = (
        model.new_rooms(count) | thermometers.new_thermometers(count) | thermostats.new_thermostats(count)
    )
    devices |= readings.new_bookings(count)
    return devices | least_heat.new_accounts(count), model.new_climate()


ESTIMATED = Migration(added=[name for arrays in new_arrays(0) for name in arrays])


def note_weather(pool: Pool, memory: Memory, pool_model: PoolModel, outlook: Outlook) -> None:
    """Store the weather and the pool's model, because the five-minute step reads neither."""
    start_s = outlook.horizon.start_s - HOUR_S
    ahead = outlook.conditions_from(start_s).cut(slice(model.WEATHER_QUARTERS))
    # Each home learns its own mean gains, which must not shift whenever the pool's model does.
    gains_k = pool_model.gains_k(ahead) - pool_model.daily_gains_k[0] + _USUAL_GAINS_K
    climate = memory.pool["climate"]
    memory.pool["climate_s"][...] = start_s
    climate[:, 0], climate[:, 1] = ahead.outdoor_c + gains_k, pool_model.efficiency(ahead.outdoor_c)
    climate[:, 2] = np.maximum(gains_k - _USUAL_GAINS_K, 0.0)
    climate[:, 3:] = 1 / pool_model.time_constant_h, pool.mean_rated_kw * pool_model.resistance_k_kw


def advance(pool: Pool, memory: Memory, now_s: int) -> None:
    """Bring every estimate up to now. Call before the relays are."""
    latest, is_new = memory.view(Latest), memory.devices["room_s"] == 0
    if is_new.any() and len(rows := np.flatnonzero(is_new & (latest.indoor_s >= now_s - LATEST_S))):
        # After an upgrade, the estimates begin from the stored readings.
        stored = latest.power_kw, latest.indoor_c, latest.tank_c
        readings.read(pool, memory, Readings(rows, latest.indoor_s[rows], *(each[rows] for each in stored)))
    own = memory.view(Rooms), memory.view(Thermometers), memory.view(Thermostats), memory.view(LeastHeat)
    pumps = latest, memory.view(Relays), memory.view(Estimates), memory.view(Bookings)
    _advance(*own, *pumps, homes_of(pool), model.climate_at(memory.pool, now_s - 1), now_s)


@kernel
def _advance(
    rooms: Rooms,
    own: Thermometers,
    controls: Thermostats,
    least: LeastHeat,
    latest: Latest,
    relays: Relays,
    estimates: Estimates,
    bookings: Bookings,
    homes: Homes,
    climate: Climate,
    now_s: int,
) -> None:
    for i, rated_kw in enumerate(homes.rated_kw):
        begin_unknown(rooms, homes, i, climate, now_s)
        passed_h = (now_s - rooms.room_s[i]) / HOUR_S
        if passed_h < SLOT_S / HOUR_S / 2:
            thermostats.schedule_check(controls, rooms, i, relays.stagger[i], own.standing[i] == TRUSTED)
            continue
        step_h, rooms.room_s[i] = min(passed_h, QUARTER_S / HOUR_S), now_s
        power_kw = (
            readings.expected_kw(estimates, i, (now_s - 1) // SLOT_S) + bookings.unbooked_kwh[i] / step_h
        )
        # A meter that reports seldom brings its energy in a lump, which is spread over the next steps.
        booked_kw = min(max(power_kw, -rated_kw), 2 * rated_kw)
        tank_kw = min(bookings.tank_kwh[i] / step_h, 2 * rated_kw)
        bookings.tank_kwh[i] -= tank_kw * step_h
        bookings.unbooked_kwh[i] = min((power_kw - booked_kw) * step_h, rated_kw)
        heat_share = booked_kw / rated_kw * climate.efficiency
        change_k = model.advance(
            rooms, i, climate, heat_share - tank_kw / rated_kw * climate.efficiency, step_h, passed_h
        )

        blocked = relays.blocked[i] if relays.switch_s[i] < now_s else not relays.blocked[i]
        thermostat_c = homes.set_point_c[i] + controls.thermostat_offset_k[i]
        step = Step(step_h, change_k, heat_share * rooms.room[i, 0, RESISTANCE], blocked, thermostat_c)
        if blocked or now_s - latest.meter_s[i] > patience_s(latest.pace_slots[i, METER], homes.stale_s):
            controls.declined_h[i] = 0.0
        else:
            running_share = estimates.running_kw[i] / rated_kw * climate.efficiency
            thermostats.watch_pump(
                controls, rooms, i, climate, step, running_share, own.standing[i] == TRUSTED
            )
        thermostats.follow(rooms, own, controls, i, step)
        thermostats.schedule_check(controls, rooms, i, relays.stagger[i], own.standing[i] == TRUSTED)

        if now_s - latest.heard_s[i] > patience_s(latest.pace_slots[i, HEARD], homes.stale_s):
            thermometers.excuse(own, i, int(passed_h * HOUR_S))
        elif own.standing[i] != NONE:
            thermometers.check(own, rooms, i, climate, step)
        if own.standing[i] != TRUSTED:
            model.follow_pool(rooms, i, climate, step_h)

        if not least.is_owed[i]:
            lift_k = max(homes.target_c[i] - climate.unheated_c, 0.0)
            least_heat.remember(least, i, lift_k, heat_share * (lift_k > 0), step_h)
        band_c = homes.min_c[i], homes.target_c[i]
        least_heat.count(least, i, climate, band_c, rooms.room[i, 0, RATE], blocked, step_h)
