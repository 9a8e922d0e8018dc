"""Running a grid's power flow on chosen cases, and holding it against `runpp`."""

import numpy as np

from pp_drcc.flow.draw import Draw
from tests.meshed_nets import runpp_case


def forecast(grid):
    return grid.elements.sign * grid.elements.scaling * grid.elements.nominal


def draw_of(grid, feeder):
    """Each member draws its forecast times 1 + error."""
    own = forecast(grid)[feeder.members]
    return Draw(own, own, np.full(len(own), np.inf))


def random_errors(grid, cases, seed=0, spread=0.3):
    rng = np.random.default_rng(seed)
    return spread * (rng.standard_normal((len(grid.supplied), cases)) + rng.standard_normal(cases))


def flows(grid, errors, steps=None):
    return [
        feeder.flow(
            draw_of(grid, feeder), errors[feeder.members], None if steps is None else steps[feeder.tap_changers]
        )
        for feeder in grid.feeders
    ]


def assert_as_runpp(net, grid, errors, steps=None, run_control=False):
    """Compare every case, and return the flows."""
    solved = flows(grid, errors, steps)
    for case in range(errors.shape[1]):
        judge = runpp_case(net, grid, forecast(grid) * (1 + errors[:, case]), steps, run_control)
        assert all(flow.converged[case] for flow in solved) == (judge is not None)
        if judge is None:
            continue
        loadings = [judge[f"res_{table}"].loading_percent for table in ("line", "trafo", "trafo3w")]
        expected = np.concatenate([100 * judge.res_bus.vm_pu, *loadings])
        voltage = (judge.res_bus.vm_pu * np.exp(1j * np.deg2rad(judge.res_bus.va_degree))).to_numpy()
        for feeder, flow in zip(grid.feeders, solved, strict=True):
            np.testing.assert_allclose(flow.voltage[feeder.bus_node, case], voltage[feeder.buses], atol=1e-7, rtol=0)
            readings = feeder.measurements.read(flow.values)[:, case]
            np.testing.assert_allclose(readings, np.nan_to_num(expected[feeder.measurements.place]), atol=1e-4)
            exchange = [judge[f"res_{table}"].p_mw[index] for table, index in feeder.slacks]
            np.testing.assert_allclose(flow.values[-len(exchange) :, case], exchange, atol=1e-5, rtol=1e-7)
            for (table, index), taps in flow.controlled_taps.items():
                np.testing.assert_allclose(taps[case], judge[table].tap_pos[index], atol=1e-4)
    return solved
