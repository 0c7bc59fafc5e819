import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qlib.simulation.station.count import AHEAD, number_present

instants = st.lists(st.integers(-5, 30), max_size=80).map(sorted)


@given(instants, instants, st.data())
def test_the_log_is_the_sorted_list_of_events_with_departures_first(arrivals, departures, data):
    sizes = [data.draw(st.integers(0, 3)) for _ in arrivals]
    events = sorted(
        [*((time, -1) for time in departures), *zip(arrivals, sizes, strict=True)],
        key=lambda event: (event[0], event[1] >= 0),
    )
    times, changes = np.transpose([*events, (30, 0)])

    count = number_present(
        np.array([*arrivals, 30], dtype=float),
        np.array([*departures, *[np.nan] * AHEAD]),
        present=80,
        tie=1e-9,
        admitted=np.array(sizes, dtype=np.int64),
        departed=None,
    )
    assert count.times.tolist() == times.tolist()
    assert count.levels.tolist() == (80 + changes.cumsum()).tolist()
    assert count.places.tolist() == np.flatnonzero(changes >= 0).tolist()
