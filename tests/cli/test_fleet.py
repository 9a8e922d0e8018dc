"""A folder of grids with one set of tables."""

import os
import re
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import pandapower as pp
import pandas as pd
import pytest

from pp_drcc.cli.fleet import jobs
from pp_drcc.cli.fleet.pools import WorkerLostError, as_finished, open_pool
from tests import nets
from tests.cli.test_meters import readings

SOLVE = "solve grids --actual meters.csv --shedding cap --n-jobs 1 --out out"


@pytest.fixture
def worked(cli, monkeypatch):
    """Makes a folder of two grids and their readings. Returns the list of the grids that are worked on."""
    Path("grids").mkdir()
    net = nets.chain([1.0])
    for grid, name in (("north", "Mill"), ("<south> & #2", "Farm")):
        net.load["name"] = name
        pp.to_json(net, f"grids/{grid}.json")
    (readings(["Mill", "Farm"]) + [0, 0.3]).to_csv("meters.csv")  # noqa: RUF005
    names, work = [], jobs.work
    monkeypatch.setattr(jobs, "work", lambda flags, grid, tables: names.append(grid.name) or work(flags, grid, tables))
    return names


def test_each_grid_gets_the_orders_that_it_gets_alone_and_none_stops_another(cli, worked):
    net = nets.chain([1.0])
    pp.to_json(net, "grids/unmetered.json")
    net.load["max_shed_ratio"] = 0.0
    pp.to_json(net, "grids/stiff.json")
    Path("grids/broken.json").write_text("{")
    meters = pd.read_csv("meters.csv", index_col=0)
    meters[["Mill"]].to_csv("mill.csv")
    meters.assign(**{"stiff/Load 0": meters.Farm, "Gone": 1.0, "Lost": 2.0}).to_csv("meters.csv")
    code, out, err = cli(SOLVE)
    fleet = pd.read_csv("out/fleet.csv", index_col="grid")
    assert code == 5
    assert out.startswith("5 grids: 2 done, 3 failed")
    assert len(re.findall("2 column.* fit no grid.*'Gone', 'Lost'", err)) == err.count("Gone") == 1
    assert list(fleet.status.items()) == [
        ("broken", "bad input"),
        ("stiff", "infeasible"),
        ("unmetered", "bad input"),
        ("<south> & #2", "done"),
        ("north", "done"),
    ]
    assert pd.read_csv("out/fleet.csv", dtype=str).orders.tolist()[-2:] == ["2", "2"]
    assert "not valid JSON" in fleet.reason["broken"]
    assert "No column of --actual" in fleet.reason["unmetered"]
    assert fleet.lost_mwh["north"] == pytest.approx(12 * pd.read_csv("out/north/schedule.csv").cut_mw.sum())
    cli("solve grids/north.json --actual mill.csv --shedding cap --out alone")
    assert Path("alone/orders.csv").read_bytes() == Path("out/north/orders.csv").read_bytes()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<south>" not in page
    assert {Path("out", unquote(link)) for link in re.findall('href="(.*?)"', page)} == set(Path().glob("out/*/*.html"))


def test_a_run_goes_on_where_it_was_and_redoes_only_what_changed(cli, worked, monkeypatch):
    def redone(line=SOLVE):
        worked.clear()
        assert cli(line)[0] == 0
        return worked

    def interrupt(flags, grid, tables, work=jobs.work):
        if worked:
            raise KeyboardInterrupt
        return work(flags, grid, tables)

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "work", interrupt)
        assert cli(SOLVE)[::2] == (130, "Interrupted. Finished grids are kept. Run the same command again to go on.\n")
    assert redone() == ["north"]
    first = Path("out/fleet.csv").read_bytes()
    assert (redone(), Path("out/fleet.csv").read_bytes()) == ([], first)
    meters = pd.read_csv("meters.csv", dtype=str)
    meters.assign(Mill=meters.Mill[::-1].to_numpy()).to_csv("meters.csv", index=False)
    assert redone() == ["north"]
    Path("out/north/orders.csv").unlink()
    assert redone() == ["north"]
    Path("grids/north.json").write_text(Path("grids/north.json").read_text() + "\n")
    assert redone() == ["north"]
    assert len(redone(f"{SOLVE} --epsilon 0.1")) == 2


def test_a_grid_whose_meters_are_late_gets_the_same_day(cli, worked):
    meters = readings(["Mill", "Farm"])
    meters.loc["2026-01-16", "Mill"] = None
    meters.to_csv("meters.csv")
    cli(SOLVE)
    assert {pd.read_csv(path).period[0][:10] for path in Path("out").glob("*/schedule.csv")} == {"2026-01-17"}


def test_backtests_are_ranked_and_a_column_for_several_grids_is_named(cli, worked):
    readings(["load.0"]).to_csv("meters.csv")
    code, _, err = cli("backtest grids --actual meters.csv --start 2026-01-16 --methods kde --n-jobs 1 --out out")
    assert (code, "'load.0' fits <south> & #2, north" in err) == (0, True)
    fleet, north = pd.read_csv("out/fleet.csv", index_col="grid"), pd.read_csv("out/north/backtest.csv")
    assert fleet.loc["north", ["lost_mwh", "risk"]].tolist() == pytest.approx(
        [12 * north.shed_mw.sum(), north.violated.mean()]
    )


def test_quantiles_and_limits_are_dealt_out_too(cli, worked):
    Path("q.csv").write_text("Mill_q0.1,Mill_q0.9,Farm_q0.1,Farm_q0.9\n0.4,0.6,0.7,0.9")
    Path("limits.csv").write_text("north/ext_grid.0,<south> & #2/ext_grid.0\n0.3,5")
    flags = "--quantiles q.csv --max-import-mw limits.csv --method deterministic"
    assert cli(f"solve grids {flags} --n-jobs 1 --out out")[0] == 0
    assert pd.read_csv("out/fleet.csv").shed_mwh.tolist() == pytest.approx([0.2, 0], abs=0.005)


def die_once(marker):
    """Return a job of the standard library alone, so that its workers start at once."""
    return partial(exec, f"import os\nif not os.path.exists({marker!r}): os.mkdir({marker!r}); os._exit(1)")


def test_a_worker_that_dies_costs_no_other_job(tmp_path):
    todo = {"once": die_once(str(tmp_path / "died")), "always": partial(os._exit, 1)}
    todo |= {str(number): partial(abs, -number) for number in range(6)}
    with open_pool(2, None) as pool:
        outcomes = dict(as_finished(pool, todo.items()))
    assert isinstance(outcomes.pop("always"), WorkerLostError)
    assert outcomes == {"once": None} | {str(number): number for number in range(6)}


def test_a_cluster_gives_the_same_files(cli, worked, monkeypatch):
    distributed = pytest.importorskip("distributed")
    cli(SOLVE)
    folder = Path.cwd()
    monkeypatch.undo()
    monkeypatch.chdir(folder)
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, processes=False, **local) as cluster:
        assert cli(f"{SOLVE}2 --cluster {cluster.scheduler_address}")[0] == 0
    for name in ("fleet.csv", "north/orders.csv"):
        assert Path("out", name).read_bytes() == Path("out2", name).read_bytes()


def test_a_name_that_looks_like_a_label_stays_with_its_grid(cli, worked):
    Path("grids/north.json").write_text(Path("grids/north.json").read_text().replace("Mill", "Load0"))
    Path("day.csv").write_text("Load0,Farm\n0.25,0.5")
    assert cli("solve grids --profiles day.csv --method deterministic --n-jobs 1 --out out")[0] == 0
    assert sorted(pd.read_csv(path).p_mw[0] for path in Path("out").glob("*/schedule.csv")) == [0.25, 0.5]


def test_an_opendss_grid_is_redone_when_a_file_outside_its_folder_changes(cli, worked):
    pytest.importorskip("opendssdirect")
    for folder in ("streets/hill", "thick", "thin"):
        Path(folder).mkdir(parents=True)
    code = "New Linecode.c r1=0.01 x1=0.01 normamps={}"
    Path("thick/codes.dss").write_text(code.format(400))
    Path("thin/codes.dss").write_text(code.format(40))
    Path("common").symlink_to("thick")
    Path("streets/hill/Master.dss").write_text(
        "New Circuit.c basekv=0.4 bus1=a\nRedirect ..\\..\\common\\codes.dss\n"
        "New Line.l bus1=a bus2=b linecode=c\nNew Load.home bus1=b kv=0.4 kw=50"
    )
    solve = "solve streets --samples errors.csv --method deterministic --n-jobs 1 --out out"
    Path("errors.csv").write_text("home\n0.001\n-0.001")
    assert (cli(solve)[0], cli(solve)[0], worked) == (0, 0, ["hill"])
    Path("common").unlink()
    Path("common").symlink_to("thin")
    cli(solve)
    assert pd.read_csv("out/hill/orders.csv").name.tolist() == ["home"]


DAY = "solve grids --profiles day.csv --samples errors.csv --method deterministic --shedding cap --n-jobs 1 --out out"


def write_day():
    Path("day.csv").write_text("time,Mill,Farm\n2026-01-17T00:00Z,2,2")
    Path("errors.csv").write_text("Mill,Farm\n0.01,0.01\n-0.01,-0.01")


def test_no_orders_of_an_earlier_run_pass_for_those_of_a_grid_that_failed_or_is_gone(cli, worked):
    write_day()
    assert cli(f"{DAY} --openadr p")[0] == 0
    orders = Path("out/north/orders.csv").read_bytes()
    Path("grids/north.json").write_text("{")
    Path("grids/<south> & #2.json").unlink()
    code, out, err = cli(DAY)
    assert (code, "now end in .old" in out, "still holds the output of <south> & #2" in err) == (5, True, True)
    assert {path.suffix for path in Path("out/north").glob("[!.]*")} == {".old"}
    assert Path("out/north/orders.csv.old").read_bytes() == orders


def test_no_event_goes_to_a_name_that_another_grid_has_too(cli, worked):
    write_day()
    assert cli(f"{DAY} --openadr p")[0] == 0
    Path("grids/west.json").write_text(Path("grids/north.json").read_text())
    code, out, _ = cli(f"{DAY} --openadr p")
    assert (code, out.count("north, west each have an element called 'Mill'")) == (5, 2)
    assert [path.parent.name for path in Path("out").glob("*/events.json")] == ["<south> & #2"]


def test_a_grid_called_like_a_number_keeps_its_name_among_decimal_commas(cli):
    Path("grids").mkdir()
    Path("grids/10.1.json").write_text("{")
    cli("solve grids --csv semicolon --n-jobs 1 --out out")
    assert pd.read_csv("out/fleet.csv", sep=";", dtype=str).grid.tolist() == ["10.1"]
