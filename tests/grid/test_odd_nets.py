"""Nets with odd types, dead elements, tiny branches or options get the schedule of their plain equal."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from tests import nets
from tests.random_nets import random_net


def input_tables(net):
    return [name for name, table in nets.snapshot(net).items() if not name.startswith(("res_", "_"))]


def as_floats(table):
    return table.astype(dict.fromkeys(table.select_dtypes(["number", "bool"]).columns, float))


RETYPED = {
    "float": as_floats,
    "object": lambda table: table.astype(object),
    "object with NA": lambda table: table.convert_dtypes().astype(object),
    "nullable": lambda table: table.convert_dtypes(),
    "category": lambda table: table.astype("category"),
    "float index": lambda table: table.set_axis(table.index.astype(float)),
    "object index": lambda table: table.set_axis(table.index.astype(object)),
    "nullable index": lambda table: table.set_axis(table.index.astype("Int64")),
}


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(RETYPED)))
def test_types_of_columns_and_indices_change_nothing(kind, seed):
    plain = random_net(seed)
    net = copy.deepcopy(plain)
    expected = nets.deterministic(plain)
    for table in input_tables(net):
        net[table] = RETYPED[kind](net[table])
    before = nets.snapshot(net)
    result = nets.deterministic(net)
    nets.assert_unchanged(net, before, results_too=False)
    assert result.cost == pytest.approx(expected.cost)
    for table in ("res_bus", "res_line", "res_trafo", "res_load", "res_switch"):
        pd.testing.assert_frame_equal(net[table], plain[table], atol=1e-7)
    errors = nets.gaussian(plain, 20)
    assert pp_drcc.validate(net, result, errors).reliability == pp_drcc.validate(plain, expected, errors).reliability
    np.testing.assert_allclose(result.apply(net).load.p_mw, expected.apply(plain).load.p_mw, atol=1e-7)
    np.testing.assert_allclose(pp_drcc.lindistflow(net).res_bus, pp_drcc.lindistflow(plain).res_bus)


def two_loads():
    return nets.chain([1.0, 1.0])


@cache
def shed_of_two_loads():
    return nets.deterministic(two_loads()).shed_mwh


@pytest.mark.parametrize("table", ["load", "line", "ext_grid"])
def test_an_index_of_text_is_refused_with_a_remedy_that_works(table):
    net = two_loads()
    net[table].index = [f"no. {index}" for index in net[table].index]
    with pytest.raises(pp_drcc.InputError, match=f"{table} 'no. 0'.*whole numbers") as refusal:
        pp_drcc.drcc_opf(net)
    nets.follow(refusal.value, net)
    assert nets.deterministic(net).shed_mwh == pytest.approx(shed_of_two_loads())
    assert net[table].name[0] == "no. 0"


def test_a_load_without_shares_of_voltage_dependence_has_constant_power():
    net = two_loads()
    net.load["const_z_p_percent"] = np.nan
    assert nets.deterministic(net).shed_mwh == pytest.approx(shed_of_two_loads())


def test_tables_that_no_result_names_may_be_indexed_by_text():
    net = two_loads()
    pp.create_shunt(net, 1, 0.0)
    pp.create_ward(net, 1, 0, 0, 0, 0)
    pp.create_switch(net, 1, 1, "l")
    for table in ("shunt", "ward", "switch"):
        net[table].index = ["only"]
    assert nets.deterministic(net).shed_mwh == pytest.approx(shed_of_two_loads())
    assert net.res_switch.i_ka["only"] == net.res_line.i_ka[1]


@pytest.mark.parametrize(
    ("table", "column", "values", "message"),
    [
        ("load", "bus", [1, np.nan], "load 1: bus is not a whole number"),
        ("load", "bus", [1.5, 2], "load 0: bus is not a whole number"),
        ("line", "in_service", [True, None], "line 1: in_service is empty"),
        ("line", "in_service", [True, "no"], "line 1: in_service is not True or False"),
        ("line", "max_loading_percent", ["high", 80], "line 0: max_loading_percent is not a number"),
        ("line", "parallel", [1, "two"], "line 1: parallel is not a number"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(table, column, values, message):
    net = two_loads()
    net[table][column] = values
    with pytest.raises(pp_drcc.InputError, match=message):
        pp_drcc.drcc_opf(net)


def converter(net, bus):
    near, far = pp.create_bus_dc(net, 20.0), pp.create_bus_dc(net, 20.0)
    pp.create_line_dc_from_parameters(net, near, far, 1.0, 0.1, 1.0)
    pp.create_vsc(net, bus, near, 0.1, 1.0, 0.1, control_mode_dc="vm_pu", control_value_dc=1.0)


UNUSUAL = {
    "gen": lambda net, bus: pp.create_gen(net, bus, 0.1, min_q_mvar=-0.1, max_q_mvar=0.1),
    "xward": lambda net, bus: pp.create_xward(net, bus, 0.1, 0, 0, 0, 1, 1, 1.0),
    "dcline": lambda net, bus: pp.create_dcline(net, bus, bus + 1, 0.1, 1, 0, 1, 1),
    "svc": lambda net, bus: pp.create_svc(net, bus, 1, -10, 1.0, 140),
    "ssc": lambda net, bus: pp.create_ssc(net, bus, 0, 5),
    "tcsc": lambda net, bus: pp.create_tcsc(net, bus, bus + 1, 1, -10, 0.1, 140),
    "vsc": converter,
}


@pytest.mark.parametrize("island", [False, True], ids=["bus out of service", "island"])
def test_elements_that_take_no_part_in_runpp_are_no_obstacle(island):
    net = two_loads()
    dead = pp.create_buses(net, 2, 10.0, in_service=island)[0]
    for table, create in UNUSUAL.items():
        if not (island and table == "vsc"):  # it could supply the island
            create(net, dead)
    before = nets.snapshot(net)
    assert nets.deterministic(net).shed_mwh == pytest.approx(shed_of_two_loads())
    nets.assert_unchanged(net, before, results_too=False)
    assert net.res_gen.p_mw.tolist() == [0]


@pytest.mark.parametrize("table", [table for table in UNUSUAL if table not in ("gen", "xward")])
def test_following_the_refusal_of_an_element_gives_a_schedule(table):
    net = two_loads()
    UNUSUAL[table](net, 1)
    with pytest.raises(pp_drcc.InputError, match=f"{table} 0") as refusal:
        pp_drcc.drcc_opf(net)
    assert "Set in_service to False" in str(refusal.value)
    net[table]["in_service"] = False
    nets.deterministic(net)
    assert net.res_bus.vm_pu.min() == pytest.approx(0.95, abs=1e-4)


TINY = {
    "line 7": lambda net, a, b: pp.create_line_from_parameters(net, a, b, 1, 0, 1e-9, 0, 9, index=7),
    "line 8": lambda net, a, b: pp.create_line_from_parameters(net, a, b, 0, 0.2, 0.1, 200, 9, index=8),
    "line 9": lambda net, a, b: pp.create_line_from_parameters(net, a, b, 1, 0, 0, 0, 9, index=9, parallel=2),
    "impedance 0": lambda net, a, b: pp.create_impedance(net, a, b, 0, 0, 10),
    "switch 0": lambda net, a, b: pp.create_switch(net, a, b, "b", z_ohm=1e-12),
}


def coupled(couple, vn_kv=10.0):
    """`two_loads`, scaled to `vn_kv`, with a coupler between its lines."""
    net = nets.chain([vn_kv / 10] * 2, r_ohm=0.4 * vn_kv, x_ohm=0.2 * vn_kv)
    net.bus["vn_kv"] = vn_kv
    net.line.loc[1, "from_bus"] = pp.create_bus(net, vn_kv)
    couple(net, 1, 3)
    return net


@pytest.mark.parametrize(("name", "vn_kv"), [*((name, 10.0) for name in TINY), ("line 9", 0.4), ("line 9", 380.0)])
def test_a_tiny_branch_acts_as_a_closed_switch(name, vn_kv):
    net = coupled(TINY[name], vn_kv)
    before = nets.snapshot(net)
    with pytest.warns(pp_drcc.DrccWarning, match=f"{name}: .*fused"):
        result = nets.solve(net)
    nets.assert_unchanged(net, before, results_too=False)
    switched = coupled(lambda net, a, b: pp.create_switch(net, a, b, "b"), vn_kv)
    assert result.shed_mwh == pytest.approx(nets.solve(switched).shed_mwh, rel=1e-4)
    np.testing.assert_allclose(net.res_bus.vm_pu, switched.res_bus.vm_pu, atol=1e-5)
    assert net.res_line.index.equals(net.line.index)
    assert net.res_switch.index.equals(net.switch.index)


def test_a_fused_line_keeps_its_loading_limit():
    net = coupled(TINY["line 7"])
    net.load["p_mw"] = [0.0, 0.5]
    net.line.loc[7, "max_i_ka"] = 0.01
    with pytest.warns(pp_drcc.DrccWarning, match="keeps its loading limit"):
        nets.deterministic(net)
    assert net.res_line.i_ka[1] == pytest.approx(0.01, rel=1e-3)  # the next line carries the same current
    assert net.res_line.loading_percent[7] == pytest.approx(100, abs=0.1)


def two_transformers():
    net = nets.empty()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0, va_degree=20)
    pp.create_load(net, 1, 8, 2, const_z_p_percent=50)
    for _ in range(2):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"calculate_voltage_angles": False},
        {"trafo_model": "pi", "voltage_depend_loads": False},
        {"algorithm": "iwamoto_nr", "init": "dc", "max_iteration": 40, "check_connectivity": False},
        {"tolerance_mva": 1e-6, "run_control": True, "delta_q": 0.1},
    ],
    ids=lambda options: next(iter(options)),
)
def test_results_are_those_of_runpp_under_the_nets_options(options):
    net = two_transformers()
    if "calculate_voltage_angles" in options:
        net.trafo.loc[1, "shift_degree"] = 0
    pp.set_user_pf_options(net, **options)
    result = nets.deterministic(net)
    judge = result.apply(net)
    pp.runpp(judge, numba=False)
    assert result.shed_mwh == 0
    np.testing.assert_allclose(net.res_drcc_trafo.loading_percent, judge.res_trafo.loading_percent, atol=1e-4)
    np.testing.assert_allclose(net.res_bus.va_degree, judge.res_bus.va_degree, atol=1e-4)


@pytest.mark.parametrize("option", [{"trafo_loading": "power"}, {"ac": False}, {"tdpf": True}], ids=str)
def test_an_option_that_is_not_honoured_gets_a_warning(option):
    net = two_transformers()
    pp.set_user_pf_options(net, **option)
    (name,) = option
    with pytest.warns(pp_drcc.DrccWarning, match=f"{name} not honoured"):
        warned = nets.deterministic(net)
    del net.user_pf_options[name]
    assert nets.deterministic(net).cost == warned.cost
