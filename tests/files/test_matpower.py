"""A MATPOWER case keeps its admittances and ratings. The equations are those of MATPOWER's manual, section 3.2."""

import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat

import pp_drcc
from tests import nets

BASE_MVA = 10.0


@pytest.fixture
def read(tmp_path):
    def read(bus, gen, branch, **more):
        case = {"baseMVA": BASE_MVA, "bus": bus, "gen": gen, "branch": branch, **more}
        savemat(tmp_path / "case.mat", {"mpc": {field: np.array(table, float) for field, table in case.items()}})
        return pp_drcc.read_net(tmp_path / "case.mat")

    return read


def bus_row(number, kind, kv, p_mw=0.0, gs=0.0, bs=0.0):
    return [number, kind, p_mw, 0, gs, bs, 1, 1, 0, kv, 1, 1.1, 0.9]


def gen_row(bus=1, status=1, vg=1.0):
    return [bus, 0, 0, 1e9, -1e9, vg, BASE_MVA, status, 1e9, -1e9]


def random_case(seed):
    """A tree and three more branches, with every mix of levels, direction, ratio, shift, charging and rating."""
    rng = np.random.default_rng(seed)
    bus = [bus_row(n + 1, 1 if n else 3, rng.choice([20, 110]), 0.1, *rng.uniform(0, 0.1, 2)) for n in range(9)]
    pairs = [rng.permutation([n, rng.integers(n)]) for n in range(1, 9)]
    pairs += [rng.choice(9, 2, replace=False) for _ in range(3)]
    branch = []
    for number, (start, end) in enumerate(pairs):
        r, x = rng.choice([0, 0.004]), rng.choice([0.02, 0.05, -0.003])
        b, rate = rng.choice([0, 0.03, -0.01]), rng.choice([0, 4, 25])
        tap, shift = rng.choice([0, 0, 1, 0.97, 1.02]), rng.choice([0, 0, 0, 2, -1])
        branch.append([start + 1, end + 1, r, x, b, rate, 0, 0, tap, shift, number != 10])
    return np.array(bus), np.array(branch)


def admittance_matrix(bus, branch):
    matrix = np.diag(bus[:, 4] + 1j * bus[:, 5]) / BASE_MVA
    for start, end, r, x, b, _, _, _, tap, shift, status in branch:
        series, turns = 1 / (r + 1j * x), (tap or 1) * np.exp(1j * np.radians(shift))
        own = series + 0.5j * b
        block = np.array([[own / abs(turns) ** 2, -series / turns.conjugate()], [-series / turns, own]])
        ends = [int(start) - 1, int(end) - 1]
        matrix[np.ix_(ends, ends)] += status * block
    return matrix


@pytest.mark.parametrize("seed", range(6))
def test_admittances_and_ratings_are_matpowers(seed, read):
    bus, branch = random_case(seed)
    net = read(bus, [gen_row()], branch)
    pp.runpp(net, numba=False, max_iteration=50)
    np.testing.assert_allclose(net._ppc["internal"]["Ybus"].toarray(), admittance_matrix(bus, branch), atol=1e-8)
    line_mva = np.sqrt(3) * net.line.max_i_ka * net.bus.vn_kv[net.line.from_bus].to_numpy()
    ours = np.r_[
        np.c_[net.line[["from_bus", "to_bus"]] + 1, line_mva],
        np.c_[net.trafo[["hv_bus", "lv_bus"]] + 1, net.trafo.sn_mva],
    ]
    rated = sorted((*sorted(ends), round(mva, 9)) for *ends, mva in ours if mva < 1e4)
    assert rated == sorted((*sorted(row[:2]), row[5]) for row in branch if row[5])


TWO_LEVELS = [bus_row(1, 3, 110), bus_row(2, 1, 20, 4.0)]
NOMINAL = [[1, 2, 0.005, 0.05, 0, 2, 0, 0, 1, 0, 1]]


def test_the_rating_of_a_transformer_of_nominal_ratio_binds(read):
    net = read(TWO_LEVELS, [gen_row()], NOMINAL)
    nets.deterministic(net)
    assert np.hypot(net.res_ext_grid.p_mw[0], net.res_ext_grid.q_mvar[0]) == pytest.approx(2, rel=1e-4)


def test_the_slack_is_the_generator_in_service_with_its_own_cost(read):
    gens, costs = [gen_row(status=0, vg=0.9), gen_row(vg=1.03)], [[2, 0, 0, 2, 11, 0], [2, 0, 0, 2, 22, 0]]
    net = read(TWO_LEVELS, gens, NOMINAL, gencost=costs)
    assert net.ext_grid[["in_service", "vm_pu"]].to_numpy().tolist() == [[True, 1.03]]
    assert net.poly_cost.set_index("et").cp1_eur_per_mw.to_dict() == {"ext_grid": 22, "sgen": 11}
    assert not net.sgen.in_service.any()


def test_a_line_to_an_isolated_bus_does_not_charge(read):
    net = read([bus_row(1, 3, 20), bus_row(2, 4, 20)], [gen_row()], [[1, 2, 0.01, 0.02, 0.5, 0, 0, 0, 0, 0, 1]])
    assert not net.line.in_service[0]


def test_parallel_charged_transformers_keep_their_admittances(read):
    bus, branch = np.array(TWO_LEVELS), np.array([[1, 2, 0.003, 0.03, 0.006, 50, 0, 0, 1.02, 0, 1]] * 2)
    net = read(bus, [gen_row()], branch)
    pp.runpp(net, numba=False)
    np.testing.assert_allclose(net._ppc["internal"]["Ybus"].toarray(), admittance_matrix(bus, branch), atol=1e-8)


@pytest.mark.parametrize("unrated", [slice(None), slice(2, 6)])
def test_a_case_without_base_kv_keeps_its_admittances(unrated, read):
    bus, branch = random_case(0)
    bus[unrated, 9] = 0
    with pytest.warns(pp_drcc.DrccWarning, match="3, 4, 5, 6.* has no baseKV"):
        net = read(bus, [gen_row()], branch)
    pp.runpp(net, numba=False, max_iteration=50)
    np.testing.assert_allclose(net._ppc["internal"]["Ybus"].toarray(), admittance_matrix(bus, branch), atol=1e-8)


def test_costs_of_every_model_and_length_stand_side_by_side(read):
    gens = [gen_row(), *([2, 0, 0, 1, -1, 1, BASE_MVA, 1, 4, 0] for _ in range(4))]
    of_p = [[2, 4, 0, 0, 40, 7], [1, 2, 0, 0, 4, 80], [1, 3, 0, 0, 1, 10, 4, 70], [2, 4, 1, 0, 5, 0], [2, 0]]
    rows = [[model, 0, 0, *rest] + [0] * (7 - len(rest)) for model, *rest in of_p + [[2, 3, 2, 3, 0]] * 5]
    with pytest.warns(pp_drcc.DrccWarning, match="sgen 2 is of a degree above two"):
        net = read(TWO_LEVELS, gens, NOMINAL, gencost=rows)
    slack = net.poly_cost.set_index("et").loc["ext_grid"]
    assert slack[["cp0_eur", "cp1_eur_per_mw", "cq1_eur_per_mvar", "cq2_eur_per_mvar2"]].tolist() == [7, 40, 3, 2]
    points = net.pwl_cost.set_index("element").points
    assert (points[0], points[1]) == ([[0, 4, 20]], [[0, 1, 10], [1, 4, 20]])
    start, end, slope = np.transpose(points[2])
    np.testing.assert_allclose(np.cumsum(slope * (end - start)), end**3 + 5 * end)
    assert (start[0], end[-1]) == (0, 4)


@pytest.mark.parametrize(
    ("cost", "message"),
    [([3, 0, 0, 1, 5], "no known model"), ([2, 0, 0, 3, 5], "NCOST 3"), ([1, 0, 0, 2, 1, 0, 1, 5], "rising power")],
)
def test_a_damaged_cost_names_its_unit(cost, message, read):
    with pytest.raises(pp_drcc.InputError, match=f"ext_grid 0 .*{message}"):
        read(TWO_LEVELS, [gen_row()], NOMINAL, gencost=[cost])
