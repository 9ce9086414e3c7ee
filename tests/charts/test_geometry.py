import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from app.charts.geometry import Layer, TimeAxis, draw_chart, round_levels


@given(low=st.floats(-1e6, 1e6), span=st.floats(0, 1e6))
def test_an_axis_spans_its_values_in_a_few_steps(low, span):
    levels = round_levels(low, low + span, 4)
    assert levels[0] <= low + 1e-6 and levels[-1] >= low + span - 1e-6
    assert 2 <= len(levels) <= 8


def test_values_are_drawn_at_their_levels():
    chart = draw_chart("kW", [Layer("", "price", np.array([0.0, 40.0]), "steps")], TimeAxis([], []))
    assert [tick.label for tick in chart.y_ticks] == ["0", "10", "20", "30", "40"]
    assert (chart.y_ticks[0].position, chart.y_ticks[-1].position) == (196, 10)
    assert chart.layers[0].path == "M60.0,196.0H506.0V10.0H952.0"


def test_unknown_values_leave_gaps():
    values = np.array([np.nan, 40.0, np.nan, 0.0])
    (steps,) = draw_chart("kW", [Layer("", "price", values, "steps")], TimeAxis([], [])).layers
    assert steps.path == "M283.0,10.0H506.0M729.0,196.0H952.0"
