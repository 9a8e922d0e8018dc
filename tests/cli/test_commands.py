import json
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from pp_drcc.cli import commands
from pp_drcc.cli.main import main
from pp_drcc.cli.wording import with_flags
from tests import nets
from tests.uncertainty.test_history import history


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with a net and tables, and returns its code, output and errors."""
    monkeypatch.chdir(tmp_path)
    net = nets.chain([1.5])
    pp.create_sgens(net, [1, 1], 0.1)
    pp.to_json(net, "net.json")
    forecast, actual = history(12)
    for name, table in {"forecast": forecast, "actual": actual, "profiles": 1.2 * forecast.iloc[-24::6]}.items():
        table.to_csv(f"{name}.csv")
    nets.gaussian(net, 100).to_csv("samples.csv", index=False)
    return lambda line: (main(line.split()), *capsys.readouterr())


def summary(folder="out", name="summary.json"):
    with open(f"{folder}/{name}", encoding="utf-8") as file:
        return json.load(file)


def test_help_loads_no_heavy_library():
    code = "import sys, atexit; atexit.register(lambda: print(sorted({'numpy', 'pandas'} & set(sys.modules))))\n"
    code += "from pp_drcc.cli.main import main; main(['solve', '--help'])"
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--reliability" in output
    assert output.endswith("[]\n")


def test_solve_writes_what_python_gives_and_validate_reads_it(run, tmp_path):
    (tmp_path / "prices.csv").write_text("buy [EUR/MWh]\n50\n60\n70\n80\n")
    files = "--samples samples.csv --profiles profiles.csv --buy-price prices.csv"
    code, out, _ = run(f"solve net.json {files} --epsilon 0.02 --tau auto --out out")
    net, tables = (
        pp_drcc.read_net("net.json"),
        {name: pp_drcc.read_table(f"{name}.csv") for name in ("samples", "profiles")},
    )
    expected = pp_drcc.drcc_opf(net, **tables, epsilon=0.02, tau="auto", buy_price=[50, 60, 70, 80])
    assert code == 0
    assert repr(expected) in out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        "schedule.csv",
        "net.json",
        "summary.json",
        "report.html",
    }
    assert (summary()["format_version"], summary()["cost"]) == (1, expected.cost)
    assert pd.read_csv("out/schedule.csv").columns[:6].tolist() == [
        "period",
        "element",
        "index",
        "name",
        "p_mw",
        "q_mvar",
    ]
    pd.testing.assert_frame_equal(pp.from_json("out/net.json").res_drcc_load, net.res_drcc_load)
    assert run("validate out/net.json out --distribution laplace --out out")[0] == 0
    assert (
        summary(name="validation.json")["reliability"]
        == pp_drcc.validate(net, expected, distribution="laplace").reliability
    )


def test_without_samples_the_assumption_is_said_and_tested(run):
    code, _, err = run("solve net.json --out out")
    assert code == 0
    assert err.startswith("warning: No --samples")
    assert summary()["fresh_check"]["reliability"] > 0.95


def test_history_files_give_the_samples(run):
    assert run("solve net.json --profiles profiles.csv --forecast forecast.csv --actual actual.csv --out out")[0] == 0
    forecast, actual, profiles = (pp_drcc.read_table(f"{name}.csv") for name in ("forecast", "actual", "profiles"))
    samples = pp_drcc.samples_from_history(forecast, actual, profiles)
    assert summary()["cost"] == nets.solve(pp_drcc.read_net("net.json"), samples, profiles=profiles).cost


def test_backtest_lets_series_drive_elements(run, tmp_path):
    line = "backtest net.json --forecast forecast.csv --actual actual.csv --follows load=load.0 --follows sgen=sgen.1"
    assert run(f"{line} --start 2026-03-12 --methods kde --out out")[0] == 0
    net, (forecast, actual) = pp_drcc.read_net("net.json"), history(12)
    driven = [
        pp_drcc.profiles_from_series(net, own, {"load": "load.0", "sgen": "sgen.1"}, actual.max())
        for own in (forecast, actual)
    ]
    expected = pp_drcc.backtest(net, *driven, start="2026-03-12", methods=["kde"]).summary
    assert summary(name="backtest.json")["methods"][0]["cost"] == pytest.approx(expected.cost["kde"])
    assert (tmp_path / "out" / "backtest.png").read_bytes().startswith(b"\x89PNG")


def test_demo_prints_the_three_methods(run):
    code, out, err = run("demo")
    rows = {row[0]: row[1:] for row in map(str.split, out.splitlines()[-3:])}
    assert (code, err, list(rows)) == (0, "", ["deterministic", "kde", "moment"])
    assert rows["deterministic"][:2] == ["679.73", "1.153"]


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("solve absent.json", 2, "absent.json: there is no such file"),
        ("solve net.pkl", 2, "pickles are not loaded"),
        ("solve net.json --epsilon 5", 2, "not percent"),
        ("solve net.json --samples net.json", 2, "net.json: "),
        ("solve net.json --forecast forecast.csv", 2, "--actual and --profiles"),
        ("solve net.json --buy-price 9,5", 2, "decimal point"),
        ("solve out/net.json", 2, "would replace the input"),
        ("solve protected.json", 3, "min_vm_pu = 0.95 of bus 1"),
        ("solve net.json --time-limit 1e-9", 4, "--time-limit ran out"),
        ("validate net.json absent", 2, "summary.json: there is no such file"),
    ],
)
def test_a_failure_is_a_few_lines_and_keeps_the_earlier_output(run, tmp_path, line, code, message):
    net = pp.from_json("net.json")
    (tmp_path / "out").mkdir()
    pp.to_json(net, "out/net.json")
    pp.to_pickle(net, "net.p")
    (tmp_path / "net.p").rename("net.pkl")
    net.load["max_shed_ratio"] = 0.0
    pp.to_json(net, "protected.json")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    returned, out, err = run(f"{line} --out out")
    assert (returned, out) == (code, "")
    assert message in err
    assert len(err.splitlines()) <= 5
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_without_matplotlib_the_report_says_so(run, tmp_path, monkeypatch):
    monkeypatch.setattr(commands, "find_spec", lambda name: None)
    code, _, err = run("solve net.json --samples samples.csv --out out")
    assert code == 0
    assert "pip install matplotlib" in err
    assert "<img" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_what_the_net_does_to_profiles_is_said(run):
    net = pp_drcc.read_net("net.json")
    net.load["scaling"] = 0.6
    pp.to_json(net, "scaled.json")
    pd.read_csv("profiles.csv").drop(columns="sgen.1").to_csv("some.csv", index=False)
    assert "profiles:" not in run("solve net.json --profiles profiles.csv --out out")[2]
    err = run("solve scaled.json --profiles some.csv --out out")[2]
    assert "scaling of 0.6 multiplies the columns of load.0." in err
    assert "no column for sgen.1," in err


def test_only_a_schedule_tested_on_new_errors_is_reported_green(run, tmp_path):
    for flags, tone in (("--epsilon 0.01", "warning"), ("--reliability 0.9", "good")):
        run(f"solve net.json --samples samples.csv {flags} --out out")
        assert f'id="verdict" class="{tone}"' in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_validate_says_when_it_assumes_the_errors(run):
    run("solve net.json --samples samples.csv --out out")
    assert "whatever the schedule was made for" in run("validate net.json out --n-samples 50")[2]
    assert not run("validate net.json out --samples samples.csv")[2]


def test_messages_name_flags_and_leave_names_alone():
    said = with_flags("Pass reliability=0.95, use formulation='ac' or lower n_samples.")
    assert said == "Pass --reliability 0.95, use --formulation ac or lower --n-samples."
    names = "in/buy_price.csv, buy_price.csv, column 'shed_price' and shed_price_per_mwh"
    assert with_flags(names) == names
