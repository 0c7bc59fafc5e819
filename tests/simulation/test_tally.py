import numpy as np

from qlib.simulation.output.totals import Occupancy
from qlib.simulation.station.record import Record
from qlib.simulation.station.tally import SMALL_SAMPLE, Tally, compacted, merge


def test_a_sample_that_comes_in_crumbs_is_kept_whole_in_a_few_pieces():
    waits = np.arange(5 * SMALL_SAMPLE, dtype=float)
    crumbs = [
        Tally(np.ones(1), Occupancy(0, np.ones(1)), [Record(few, few, few, np.zeros(8, np.int8))])
        for few in waits.reshape(-1, 8)
    ]
    kept = crumbs[0]
    for crumb in crumbs[1:]:
        kept = compacted(merge([kept, crumb]))
    assert len(kept.sample) == 5
    assert np.concatenate([piece.wait for piece in kept.sample]).tolist() == waits.tolist()
