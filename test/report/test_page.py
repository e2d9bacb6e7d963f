"""report.html in a real Chromium."""

import math
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from measync_ros import Edge, Hypothesis, Kind, Settings
from measync_ros.cli.solve import solved
from measync_ros.graph.checks import tabulate
from measync_ros.io.state.records import SavedMap
from measync_ros.sensors.scans.keyscans import Fan, Keyscan

BASE = (ord("x") << 56) + 1  # ids that a JavaScript number would round
HOSTILE = "</script><img src=x onerror=\"document.title='taken'\"><!-- {{script}} & é.g2o"
QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync")
CLOUDS, LOSERS, PATH = (240, 144, 0), (209, 53, 107), (27, 79, 156)
INK = (28, 39, 51)

# How many of a canvas's pixels have nearly the given colour, however faint.
COUNT_PIXELS = """async ([id, rgb]) => {
  await new Promise((painted) => requestAnimationFrame(() => requestAnimationFrame(painted)));
  const canvas = document.getElementById(id);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let k = 0; k < data.length; k += 4) {
    count += data[k + 3] > 60 && rgb.every((value, c) => Math.abs(data[k + c] - value) < 30);
  }
  return count;
}"""


def edge(i, j, *modes, kind=Kind.ODOMETRY):
    """Each mode is (weight, metres forward, quarter turns)."""
    hypotheses = [
        Hypothesis(
            BASE + i, BASE + j, [x, 0, 0, 0, 0, math.sin(a), math.cos(a)], 1e4 * np.eye(6), w
        )
        for w, x, turns in modes
        for a in [turns * math.pi / 4]
    ]
    return Edge(hypotheses, kind)


def report(folder, edges, every, source="run.g2o", **settings):
    settings, saved = (
        Settings(**{"group": "se2", **settings}),
        SavedMap(tabulate(edges).table, "se2"),
    )
    solved(settings, saved, every).export(folder, source, warnings=[source])
    return folder / "report.html"


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    """A loop settles a fork against its priors; then come a false loop and an open fork."""
    edges = [
        edge(0, 1, (1, 1, 1)),
        edge(1, 2, (7, 2, 1), (3, 1, 1)),
        edge(2, 3, (1, 1, 1)),
        edge(3, 4, (1, 0.5, 0)),
        edge(4, 0, (1, 0.5, 1), kind=Kind.LOOP_CLOSURE),
        edge(1, 4, (1, 9, 0), kind=Kind.LOOP_CLOSURE),
        edge(4, 5, (3, 1, 0), (1, 2, 2)),
    ]
    return report(tmp_path_factory.mktemp("square"), edges, 1, HOSTILE)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a report offline, and fails the test if it logs an error or asks for anything."""
    page = browser.new_page(offline=True, viewport={"width": 1400, "height": 1000})
    complaints = []
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
    page.on("request", lambda r: r.url.endswith("/report.html") or complaints.append(r.url))

    def visit(path):
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert complaints == []


def pixels(page, canvas, rgb):
    return page.evaluate(COUNT_PIXELS, [canvas, rgb])


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_inner_texts()


def test_names_stay_text(visit, square):
    page = visit(square)
    assert page.title() == f"{HOSTILE} · measync report"
    assert page.inner_text("#source") == page.inner_text("#warnings") == HOSTILE
    assert page.locator("img").count() == 0


def test_the_slider_shows_a_cloud_split_and_then_collapse(visit, square):
    page = visit(square)
    weights, painted = [], []
    for moment in range(4):
        page.fill("#time", str(moment))
        weights.append(column(page, "cloud", 1))
        painted.append(pixels(page, "after", CLOUDS) > 0)
    assert weights == [["1.00"], ["0.70", "0.30"], ["0.70", "0.30"], ["1.00"]]
    assert painted == [False, True, True, False]
    page.click("#play")
    expect(page.locator("#moment")).to_contain_text("Update 6 of 6: 6 frames, 7 edges")


def test_verdicts_name_the_winner_the_false_edge_and_the_open_one(visit, square):
    page = visit(square)
    assert dict(zip(column(page, "verdicts", 1), column(page, "verdicts", 6), strict=True)) == {
        "6": "undecided",
        "1": "a lighter hypothesis won",
        "5": "rejected",
    }
    assert column(page, "ambiguities", 2) == ["0.75 : 0.25"]
    page.select_option("#verdict-filter", "a lighter hypothesis won")
    assert column(page, "verdicts", 2) == [f"{BASE + 1} → {BASE + 2}"]
    page.click("#verdicts tbody tr")
    assert page.input_value("#frame") == str(BASE + 2)


def test_the_maps_and_times_are_drawn_and_a_layer_can_be_hidden(visit, square):
    page = visit(square)
    assert pixels(page, "before", (122, 134, 148)) > 300
    for canvas in ("after", "times"):
        assert pixels(page, canvas, PATH) > 0
    assert pixels(page, "after", LOSERS) > 50
    page.uncheck("[name=losers]")
    assert pixels(page, "after", LOSERS) == 0


def test_the_sphere_follows_the_frame_that_is_typed(visit, square):
    page = visit(square)
    red, seen = (214, 48, 49), []
    for frame in (0, 2):  # frame 2 has turned its x axis to the sphere's far side
        page.fill("#frame", str(BASE + frame))
        page.press("#frame", "Enter")
        seen.append(pixels(page, "sphere", red) > 0)
    assert seen == [True, False]
    assert column(page, "cloud", 2) == column(page, "cloud", 3) == ["1.00"]


def test_rotations_alone_and_a_single_update_make_a_page_too(visit, tmp_path):
    edges = [edge(0, 1, (1, 0, 1)), edge(1, 2, (1, 0, 0.5), (1, 0, -0.5))]
    page = visit(report(tmp_path, edges, None, group="so3", objective="sinkhorn"))
    expect(page.locator("#timeline")).to_be_hidden()
    expect(page.locator("#tiles")).to_contain_text("Mean divergence")
    assert pixels(page, "loss", PATH) > 0
    assert sorted(column(page, "cloud", 5)) == ["135°", "45°"]


def test_ten_thousand_frames_stay_small_and_can_be_picked(visit, tmp_path):
    spiral = [edge(k, k + 1, (1, 1, 1 / math.sqrt(k + 1))) for k in range(9_999)]
    spiral[5000] = edge(5000, 5001, (2, 1, 0.014), (1, 30, 0.014))
    path = report(tmp_path, spiral, 250)
    assert path.stat().st_size < 6e6
    page = visit(path)
    expect(page.locator("#moment")).to_contain_text("10,000 frames, 9,999 edges, 4,999 clouds")
    assert page.locator("*").count() < 500
    x, y = page.evaluate("after.at(data.after, 1234)")
    page.click("#after", position={"x": x, "y": y})
    assert abs(int(page.input_value("#frame")) - BASE - 1234) <= 2
    page.fill("#time", "10")
    expect(page.locator("#moment")).to_contain_text("2,750 frames")


def test_the_grid_lies_under_the_trajectory_and_can_be_hidden(visit, tmp_path):
    wall = np.column_stack((np.full(400, 3.0), np.linspace(1, 3, 400)))  # ahead and to the left
    scan = Keyscan.of(BASE, BASE, np.zeros(3), [Fan(np.zeros(2), wall)])
    saved = SavedMap(tabulate([edge(0, 1, (1, 1, 0))]).table, "se2", {}, [scan.attachment()])
    solved(Settings(group="se2"), saved, None).export(tmp_path, "run", saved)
    page = visit(tmp_path / "report.html")
    colour_at = """(point) => {
      const [x, y] = after.at(point.map((value, axis) => value - data.centre[axis]), 0);
      return [...after.pen.getImageData(x, y, 1, 1).data];
    }"""
    with_walls = pixels(page, "after", INK)
    assert page.evaluate(colour_at, [3.02, 2.5, 0]) == [*INK, 255]
    assert page.evaluate(colour_at, [3.02, 0.5, 0])[3] == 0
    page.uncheck("[name=grid]")
    assert pixels(page, "after", INK) < with_walls / 4
