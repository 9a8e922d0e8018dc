"""Each refusal and warning names its elements, and ends when its remedy is followed."""

import numpy as np
import pytest

import pp_drcc
from tests import nets
from tests.actions import judges

STEPPED = {"curtailment": "cap", "cap_steps": [None, "0 0.5"]}
BLOCK = {"shedding": "switch", "block": [None, "east", "east"]}
GUARDED = BLOCK | {"max_shed_ratio": [1, 0, 1]}


def solve_with(table, columns, **options):
    net = judges.feeder()
    net[table] = net[table].assign(**columns)
    before = nets.snapshot(net)
    try:
        return nets.deterministic(net, **options)
    finally:
        nets.assert_unchanged(net, before, results_too=False)


@pytest.mark.parametrize(
    ("table", "columns", "message", "remedies"),
    [
        ("load", {"shedding": [None, "trip", "Cap"]}, "load 1: shedding is 'trip'.*'switch'", [{"shedding": "switch"}]),
        ("sgen", {"curtailment": ["cap", 3]}, "sgen 1: curtailment is '3'.*empty", [{"curtailment": ""}]),
        ("sgen", STEPPED | {"sn_mva": np.nan}, "sgen 1: .*Give sn_mva", [{"sn_mva": 1.0}, {"cap_steps": None}]),
        ("sgen", STEPPED | {"cap_steps": [None, "0 30 60"]}, "sgen 1: .*'0 0.3 0.6'", [{"cap_steps": "0 0.3 0.6"}]),
        ("sgen", STEPPED | {"cap_steps": ["0,3", None]}, "sgen 0: .*'0 0.3 0.6'", [{"cap_steps": "0.3"}]),
        ("load", GUARDED, "load 1: .*protected.*'east'", [{"max_shed_ratio": 1}, {"block": [None, None, "east"]}]),
        ("load", BLOCK | {"shedding": [None, "cap", "switch"]}, "load 1: .*'east'", [{"shedding": "switch"}]),
        ("load", {"max_shed_hours": [1, -1, 1]}, "load 1: max_shed_hours", [{"max_shed_hours": np.nan}]),
        ("load", {"max_shed_hours": [1, "2 h", 1]}, "max_shed_hours", [{"max_shed_hours": 2}]),
    ],
)
def test_a_bad_column_is_refused(table, columns, message, remedies):
    with pytest.raises(pp_drcc.InputError, match=message):
        solve_with(table, columns)
    for remedy in remedies:
        assert solve_with(table, columns | remedy).shed_mwh > 0


@pytest.mark.parametrize(
    ("table", "columns", "message", "remedy"),
    [
        ("load", {"block": [None, 1, 1]}, "load 1, 2: block.*shedding='switch'", {"shedding": "switch"}),
        ("sgen", {"cap_steps": ["0", None]}, "sgen 0: cap_steps.*curtailment='cap'", {"curtailment": "cap"}),
        ("load", {"min_p_mw": [0.1, 0, 0]}, "min_p_mw of load 0", {"shedding": "cap"}),
    ],
)
def test_a_column_that_its_order_ignores_gets_a_warning(table, columns, message, remedy):
    with pytest.warns(pp_drcc.DrccWarning, match=message):
        solve_with(table, columns)
    assert solve_with(table, columns, **remedy).shed_mwh > 0


def test_a_breaker_never_opens_on_a_load_that_may_lose_only_a_share():
    columns = {"max_shed_ratio": [1, 1, 0.8]}
    with pytest.warns(pp_drcc.DrccWarning, match="load 2: .*never switched off"):
        assert solve_with("load", columns, shedding="switch").shed_ratio.iloc[0, 2] == 0
    followed = solve_with(
        "load", columns | {"shedding": [None, None, "share"], "shed_price_per_mwh": [900, 900, 200]}, shedding="switch"
    )
    assert 0 < followed.shed_ratio.iloc[0, 2] <= 0.8


@pytest.mark.parametrize("name", ["shedding", "curtailment", "allocation"])
def test_an_unknown_argument_lists_the_choices(name):
    with pytest.raises(pp_drcc.InputError, match=f"{name} .*'trip'.*(switch|equal)"):
        solve_with("load", {}, **{name: "trip"})


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {"shedding": "cap"}),
        ({}, {"curtailment": "switch"}),
        ({}, {"allocation": "equal"}),
        ({}, {"max_import_mw": 1.0}),
        ({}, {"max_export_mw": 1.0}),
        ({}, {"run_control": True}),
        ({"shedding": "switch"}, {}),
        ({"max_shed_hours": 1.0}, {}),
    ],
)
def test_the_papers_formulation_refuses_the_new_orders(columns, options):
    with pytest.raises(pp_drcc.InputError, match=r"Use formulation='ac'"):
        solve_with("load", columns, formulation="paper", **options)
    assert solve_with("load", columns, formulation="ac", **options).shed_mwh > 0
