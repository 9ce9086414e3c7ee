import numpy as np
import pytest

from app.core.devices import Command
from app.core.timegrid import HOUR_S, SLOT_S
from app.fleet.gateways import Gateways
from app.fleet.settings import GatewaySettings
from tests.fleet.cases import FLAWLESS, START_S, live, make_fleet, schedules


def reports(hours, **changes):
    """Return a column a reading that arrived: its device, its time, its delay, and its two errors."""
    fleet = make_fleet(100, FLAWLESS.model_copy(update=changes))
    true, columns = {}, []
    for _ in live(fleet, hours, 0.0):
        true[fleet.now_s] = np.array([fleet.plant.state.power_kw, fleet.plant.state.room_c])
        got = fleet.arrivals()
        for device, time_s, *sensed in zip(got.device, got.time_s, got.power_kw, got.indoor_c, strict=True):
            columns.append([device, time_s, fleet.now_s - time_s, *(sensed - true[time_s][:, device])])
    return np.array(columns).T


def test_each_reading_arrives_once_five_or_ten_minutes_late():
    device, time_s, delay_s, error_kw, error_k = reports(4, late_share=0.25)
    assert set(delay_s) == {300, 600}
    assert np.mean(delay_s == 600) == pytest.approx(0.25, abs=0.03)
    assert len(set(zip(device, time_s, strict=True))) == len(device)
    assert np.sum(time_s <= START_S + 3 * HOUR_S) == 100 * 36
    assert np.abs(error_kw).max() <= 0.00051
    assert np.abs(error_k).max() <= 0.0051


def test_readings_are_lost_and_noisy_as_set():
    device, *_, error_k = reports(4, dropout_share=0.2, temperature_noise_k=0.1)
    assert len(device) / (100 * 47) == pytest.approx(0.8, abs=0.02)
    assert (error_k.mean(), error_k.std()) == pytest.approx((0.0, 0.1), abs=0.01)


def test_outages_lose_readings_in_long_runs():
    device, time_s, *_ = reports(12, outages_per_year=730, outage_h=1.0)
    gaps_s = np.concatenate([np.diff(time_s[device == each]) for each in range(100)])
    assert gaps_s[gaps_s > SLOT_S].mean() == pytest.approx(HOUR_S, rel=0.35)


def blocked_shares(gateways, offered, periods):
    """Offer schedules once, and then keep the service away."""
    polls = [
        gateways.poll(None if period else offered, START_S + period * SLOT_S) for period in range(periods)
    ]
    return [float(np.mean(commands.then == Command.BLOCK)) for commands in polls]


def test_stored_commands_are_followed_while_the_service_is_away():
    offered = schedules(make_fleet(10), (600, Command.BLOCK), (1200, Command.RELEASE), (1500, Command.BLOCK))
    assert blocked_shares(Gateways(FLAWLESS, 10, 1), offered, 6) == [0, 0, 1, 1, 0, 1]


def test_a_block_ends_when_its_schedule_expires():
    offered = schedules(make_fleet(10), (0, Command.BLOCK), valid_for_s=1000)
    assert blocked_shares(Gateways(FLAWLESS, 10, 1), offered, 6) == [1, 1, 1, 1, 0, 0]


def test_a_command_waits_for_the_gateways_poll_and_some_polls_are_lost():
    gateways = Gateways(GatewaySettings(dropout_share=0.3), 1000, 1)
    commands = gateways.poll(schedules(make_fleet(1000), (0, Command.BLOCK)), START_S)
    assert (commands.first == Command.NONE).all()
    assert set(commands.switch_min) == {0, 1, 2, 3, 4}
    assert np.mean(commands.then == Command.BLOCK) == pytest.approx(0.7, abs=0.05)
