"""What is sent to another process means the same there."""

import copy
import pickle

import pandas as pd
import pytest

import pp_drcc
from pp_drcc.grid.kinds import CUTS, KINDS


@pytest.mark.parametrize("one", [*CUTS, *KINDS.values()])
def test_kinds_and_cuts_stay_themselves(one):
    assert pickle.loads(pickle.dumps(one)) is one
    assert copy.deepcopy(one) is one


def test_solving_and_validating_do_not_depend_on_the_workers():
    net = pp_drcc.cases.case33bw("day")
    profiles = pp_drcc.cases.day_profiles(net).loc[18:20]
    alone, shared = (pp_drcc.drcc_opf(net, profiles=profiles, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(shared.orders, alone.orders)
    here, there = (pp_drcc.validate(net, alone, n_samples=1000, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert there.reliability == here.reliability < 0.99
    assert there.expected_cost == pytest.approx(here.expected_cost, rel=1e-12)
