"""A net that is read from OpenDSS has OpenDSS's voltages, or a warning names why not."""

import re

import numpy as np
import pandapower as pp
import pytest

from pp_drcc import DrccWarning, read_net

pytest.importorskip("opendssdirect")
from benchmarks.opendss_judge import Judge, largest_difference_v

CODES = """New WireData.w gmrac=0.4 diam=1.1 rac=0.45 runits=km radunits=cm gmrunits=cm normamps=200
New LineGeometry.four nconds=4 nphases=3 reduce=no
~ cond=1 wire=w x=-0.6 h=8 units=m cond=2 wire=w x=-0.2 h=8 cond=3 wire=w x=0.3 h=8.2 cond=4 wire=w x=0.6 h=7.5
New LineCode.sequence nphases=3 r1=0.2 x1=0.08 r0=0.7 x0=0.3 c1=900 c0=500 units=km
New LineCode.matrix nphases=3 units=kft rmatrix=[.1|.03 .11|.02 .04 .12] xmatrix=[.09|.05 .08|.03 .04 .1]
"""
WIDE = "vminpu=0.5 vmaxpu=1.5"


def random_circuit(seed):
    """A street of three or four wires behind a transformer, with services that rename their phase."""
    rng = np.random.default_rng(seed)
    four_wire, pick = seed % 2, lambda *options: options[rng.integers(len(options))]
    neutral = ".4" if four_wire else ".0"
    lines = ["Clear", f"Set DefaultBaseFrequency={pick(50, 60)}"]
    if seed % 3:
        lines.append("New Circuit.c bus1=mv basekv=11 pu=1.02 angle=10 mvasc3=20 mvasc1=15")
    else:
        lines.append("New Circuit.c bus1=mv.1 phases=1 basekv=6.35 r1=1 x1=4 r0=1 x0=4")
        lines += [
            f"New Vsource.s{k} bus1=mv.{k} phases=1 basekv=6.35 angle={120 - 120 * k} r1=1 x1=4 r0=1 x0=4"
            for k in (2, 3)
        ]
    windings = [
        f"bus=mv.{pick('1.2.3', '2.1.3', '3.1.2')} conn={pick('delta', 'delta', 'wye')} kv=11 "
        f"tap={pick(1, 1.025, 0.981)}",
        f"bus=n0.1.2.3{neutral} conn=wye kv=0.42 tap={pick(1, 1.0125)}",
    ][:: pick(1, -1)]
    lines.append(
        f"New Transformer.t xhl=4 %loadloss=1.2 %noloadloss=0.1 leadlag={pick('lead', 'lag')} "
        f"wdg=1 kva=250 {windings[0]} wdg=2 kva=250 {windings[1]}"
    )
    lines += [
        CODES,
        f"New Reactor.earth phases=1 bus1=n0.4 bus2=n0.0 r={1e-5 if 'conn=wye kv=11' in lines[-1] else 2} x=0"
        * four_wire,
    ]
    for k in range(1, 7):
        start, turn = f"n{rng.integers(k)}", pick("1.2.3", "1.2.3", "2.3.1", "1.3.2")
        if four_wire:
            lines.append(f"New Line.l{k} bus1={start}.1.2.3.4 bus2=n{k}.{turn}.4 geometry=four length=60 units=m")
        else:
            kind = pick("linecode=sequence length=0.07", "linecode=matrix length=50 units=m", "switch=yes")
            lines.append(f"New Line.l{k} bus1={start} bus2=n{k}.{turn} {kind}")
        node, other = rng.permutation([1, 2, 3])[:2]
        wires = "phases=2 rmatrix=[1.2|.05 1.3] xmatrix=[.7|.6 .7]" if four_wire else "phases=1 r1=1 x1=.1 r0=1 x0=.1"
        back = neutral * four_wire
        lines += [
            f"New Line.s{k} bus1=n{k}.{node}{back} bus2=h{k}.1{back} {wires} length=0.02 units=km",
            f"New Load.h{k} bus1=h{k}.1{neutral} phases=1 kv=0.24 kw={rng.uniform(1, 6):.2f} pf=0.95 {WIDE}",
            pick(
                f"New Load.w{k} bus1=n{k}.1.2.3{neutral} kv=0.42 kw=9 kvar=4 {WIDE}",
                f"New Load.d{k} bus1=n{k} conn=delta kv=0.42 kw=9 kvar=4 {WIDE}",
                f"New Load.ll{k} bus1=n{k}.{node}.{other} phases=1 conn={pick('wye', 'delta')} kv=0.42 kw=7 {WIDE}",
                f"New Load.two{k} bus1=n{k}.{node}.{other}{neutral} phases=2 kv=0.42 kw=6 {WIDE}",
            ),
            pick(
                f"New PVSystem.p{k} bus1=h{k}.1{neutral} phases=1 kv=0.24 kva=6 pmpp=5 irradiance=0.8 pf=-0.9 {WIDE}",
                f"New Generator.g{k} bus1=n{k}.1.2.3{neutral} kv=0.42 kw=8 pf=0.9 {WIDE}",
                f"New Storage.b{k} bus1=h{k}.1{neutral} phases=1 kv=0.24 kwrated=5 %stored=50 kw={pick(3, -3)} {WIDE}",
                f"New Capacitor.c{k} bus1=n{k} bus2=n{k}{3 * neutral} kv=0.4 kvar=5",
            ),
        ]
    return "\n".join([*lines, "Set loadmult=1.1"])


@pytest.fixture
def master(tmp_path):
    def master(text):
        (tmp_path / "Master.dss").write_text(text)
        return tmp_path / "Master.dss"

    return master


@pytest.mark.parametrize("seed", range(6))
def test_random_circuits_have_opendss_voltages(seed, master):
    path = master(random_circuit(seed))
    assert largest_difference_v(read_net(path), Judge(path)) < 0.01


STREET = f"""Clear
New Circuit.street basekv=0.4 bus1=a
{CODES}
New Line.l bus1=a bus2=b linecode=sequence length=0.3
New Load.home bus1=b.2 phases=1 kv=0.23 kw=9 kvar=1 {WIDE}
"""


@pytest.mark.parametrize(
    "more",
    [
        "New Line.ring bus1=b.2.3.1 bus2=a.2.3.1 linecode=matrix length=0.4",
        "New Line.tie bus1=a bus2=b linecode=matrix\nOpen Line.tie term=2",
        "New Line.tie bus1=a bus2=b linecode=matrix enabled=no",
        "New Line.fused bus1=a bus2=b linecode=matrix\nOpen Line.fused 1 3",
        "New Line.kron bus1=a.1.2.3.0 bus2=b.1.2.3.0 geometry=four length=0.2 units=km",
        "New Line.n bus1=a.1.2.3.0 bus2=c.1.2.3.4 geometry=four length=0.2 units=km\n"
        "Edit Load.home bus1=c.2.4\nNew Line.x bus1=c.1.2.3.4 bus2=d.1.2.3.4 geometry=four length=0.1 units=km",
        "New Reactor.series bus1=b bus2=c r=0.01 x=0.1\nEdit Load.home bus1=c.2",
        "New Reactor.shunt bus1=b kv=0.4 kvar=10",
        "BatchEdit Load..* kw=12\n~ kvar=9",
        "Edit Vsource.source frequency=50\nEdit Line.l x1=0.9\nSet frequency=50",
        "New Vsource.second bus1=b basekv=0.4 pu=1.01 mvasc3=2 mvasc1=2",
    ],
)
def test_odd_wiring_has_opendss_voltages(more, master):
    path = master(STREET + more)
    assert largest_difference_v(read_net(path), Judge(path)) < 0.01


def test_a_balanced_circuit_runs_in_pandapower_and_survives_json(master, tmp_path):
    path = master(
        "Clear\nNew Circuit.c basekv=20 mvasc3=50 mvasc1=50\n"
        "New Transformer.t buses=[sourcebus lv] conns=[delta wye] kvs=[20 0.41] kvas=[400 400] taps=[1.04 1] xhl=5\n"
        f"~ wdg=1 numtaps=8\nNew Line.l bus1=lv bus2=end length=0.2\nNew Load.l bus1=end kv=0.4 kw=150 {WIDE}\n"
        "Set voltagebases=[20 0.4] normvminpu=0.92\nBusCoords xy.csv"
    )
    (tmp_path / "xy.csv").write_text("LV, 1, 2\nend, 3, 4\n")
    net = pp.from_json_string(pp.to_json(read_net(path)))
    assert net.bus[["vn_kv", "min_vm_pu"]].to_numpy().tolist() == [[kv, 0.92] for kv in (20, 0.4, 0.4, 20)]
    assert net.bus.geo.notna().all()
    assert net.trafo.loc[0, ["tap_min", "tap_pos", "tap_max"]].tolist() == [-3, 2, 4]
    net.trafo["tap_pos"] = -1  # three steps of 2.5 % down
    pp.runpp(net, numba=False)
    judge = Judge(path)
    judge.dss("edit transformer.t wdg=1 tap=0.965")
    judge.solve()
    np.testing.assert_allclose(judge.volts(["l"])[0], net.res_bus.vm_pu[2] * 400 / np.sqrt(3), atol=1e-3)


def test_a_geometry_keeps_its_length_rating_and_charging(master):
    path = master(STREET + "New Line.g bus1=b.1.2.3.0 bus2=c.1.2.3.0 geometry=four length=2000 units=ft")
    line, dss = read_net(path).line.set_index("name").loc["g"], Judge(path).dss
    dss.Solution.Solve()
    dss.Lines.Name("g")
    kvar = -sum(dss.CktElement.Powers()[1::2])
    assert (line.length_km, line.max_i_ka) == pytest.approx((0.6096, 0.2))
    assert 2 * np.pi * 60 * line.c_nf_per_km * line.length_km * 400**2 / 1e12 == pytest.approx(kvar, rel=0.1)


SERVICE = "New Line.s bus1=b.3 bus2=h.1 phases=1 length=0.01\n"
FOUR = "New Line.n bus1=a.1.2.3.0 bus2=c.1.2.3.4 geometry=four length=0.2 units=km\n"
CURVE = "New PVSystem.p bus1=b kv=0.4 kva=5 pmpp=5\nNew XYCurve.c npts=2 xarray=[0.9 1.1] yarray=[1 -1]\n"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (SERVICE + "New Load.x bus1=h.3 phases=1 kv=0.23 kw=1", "load.x is on a phase that does not reach its bus"),
        (SERVICE + "New Load.x bus1=h kv=0.4 kw=1", "load.x has phases that do not reach"),
        ("New Load.x bus1=island kv=0.4 kw=1", "load.x is on a bus that no source reaches"),
        ("New Load.x bus1=b.1.2.3.4 kv=0.4 kw=1", "load.x has a star point that nothing earths"),
        ("Edit Load.home model=2", "load.home has a model other than 1"),
        ("Edit Load.home vminpu=1.05", "load.home is outside its vminpu to vmaxpu"),
        (FOUR + "New Reactor.rod bus1=c.4 bus2=c.0 phases=1 r=10 x=0", "reactor.rod.* through the earth"),
        (FOUR + "Edit Load.home bus1=c.1", "load.home sends current through the earth"),
        ("New Capacitor.c bus1=b conn=delta kv=0.4 kvar=1", "capacitor.c has no neutral"),
        ("New Capacitor.c bus1=b.1 phases=1 kv=0.23 kvar=1", "capacitor.c is not alike on three phases"),
        ("New Capacitor.c bus1=b kv=0.4 kvar=1\nNew CapControl.k capacitor=c element=line.l", "capcontrol.k does not"),
        ("New Capacitor.c bus1=b kv=0.4 kvar=9\nOpen Capacitor.c 1 2", "capacitor.c differs between its phases"),
        ("Edit Load.home kv=12.47", "load.home is outside its vminpu to vmaxpu"),
        ("Edit Load.home kw=0 pf=0.9", "load.home has a pf and no power"),
        ("New PVSystem.p bus1=b kv=0.4 kva=5 pmpp=5 pf=-0.9 irradiance=0", "pvsystem.p has a pf and no power"),
        ("New Generator.g bus1=b kv=0.4 kw=5 dispvalue=2", "generator.g has a DispValue"),
        ("Edit Line.l normamps=-1", "line.l has no NormAmps"),
        ("New Line.tie bus1=a.1 bus2=b.2 phases=1 enabled=no", "line.tie is left out"),
        ("Edit Vsource.source z1=[.01 .04] z2=[.02 .05] z0=[.01 .04]", "vsource.source has a Z2"),
        (CURVE + "New InvControl.i mode=voltvar vvc_curve1=c", "invcontrol.i acts otherwise .*VARAVAL"),
        (CURVE + "New InvControl.i mode=wattpf wattpf_curve=c", "invcontrol.i is left out"),
    ],
)
def test_what_the_net_cannot_hold_is_named(more, message, master):
    with pytest.warns(DrccWarning) as caught:
        read_net(master(STREET + more))
    assert any(re.search(message, str(own.message)) for own in caught)
