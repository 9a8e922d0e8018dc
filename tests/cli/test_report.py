import os
import shutil
import subprocess
from html.parser import HTMLParser

import pandapower as pp
import pandas as pd
import pytest

import pp_drcc
from pp_drcc.cli.main import main
from tests import nets

MARKUP = "<script>document.title='run'</script><img src=x> $a_ & $title"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    net = nets.with_battery(nets.chain([1.0]), 1, name=MARKUP)
    net.name = net.load["name"] = net.bus["name"] = MARKUP
    pp.to_json(net, str(folder / "grid.json"))
    pd.DataFrame({"load.0": [0.3, 2.5, 2.5, 0.3]}, pd.date_range("2026-01-05 17:00", periods=4, freq="h")).to_csv(
        folder / "day.csv"
    )
    assert main(["solve", str(folder / "grid.json"), "--profiles", str(folder / "day.csv"), "--out", str(folder)]) == 0
    return folder


def in_chromium(out, profile, action):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1000,2600"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [chromium, *flags.split(), f"--user-data-dir={profile}", action, (out / "report.html").as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=90, check=True).stdout


def test_the_verdict_comes_first_then_the_cuts_the_limits_and_the_pictures(out):
    texts = Page((out / "report.html").read_text(encoding="utf-8")).texts
    shed = f"{pp_drcc.load_schedule(out).shed_mwh:.4g} MWh"
    order = [
        shed,
        "AC reliability",
        "Who is cut, and when",
        "18:00 to 20:00",
        "Limits that bind",
        "voltage ≥ 0.95 pu",
        "Pictures",
    ]
    assert [texts.index(text) for text in order] == sorted(texts.index(text) for text in order)


def test_in_a_browser_names_stay_text_and_nothing_is_fetched(out, tmp_path):
    page = Page(in_chromium(out, tmp_path, "--dump-dom"))
    assert page.texts.count(MARKUP) >= 3
    assert page.texts[0] == f"Schedule for {MARKUP}"
    assert "script" not in dict(page.tags)
    links = [value for _, attributes in page.tags for name, value in attributes.items() if name in ("src", "href")]
    assert len(links) == 4
    assert all(link.startswith("data:image/png") for link in links)


def test_in_a_browser_the_pictures_are_drawn(out, tmp_path):
    from matplotlib.image import imread

    in_chromium(out, tmp_path / "profile", f"--screenshot={tmp_path / 'page.png'}")
    on_white = [0.7 * channel + 0.3 * 255 for channel in (0xD5, 0x5E, 0x00)]
    shed_colour = (abs(imread(tmp_path / "page.png")[..., :3] * 255 - on_white) < 3).all(axis=-1)
    assert shed_colour.sum() > 10_000
