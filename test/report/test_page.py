"""report.html in a real Chromium."""

import math
import shlex
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from measync_ros import Edge, Hypothesis, Kind, Settings
from measync_ros.backends.localization.belief import Belief, Mode
from measync_ros.backends.localization.localiser import Estimate
from measync_ros.cli import main
from measync_ros.cli.solve import solved
from measync_ros.graph.checks import tabulate
from measync_ros.io.state.records import SavedMap
from measync_ros.lie.matrices import displacement
from measync_ros.sensors.scans.keyscans import Fan, Keyscan

BASE = 10**19 + 1  # ids of 20 digits, which a JavaScript number would round
HOSTILE = "</script><img src=x onerror=\"document.title='taken'\"><!-- {{script}} & é.g2o"
QUIET = ("--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync")
CLOUDS, LOSERS, PATH = (240, 144, 0), (209, 53, 107), (27, 79, 156)
INK, CONFLICTS = (28, 39, 51), (224, 34, 0)

# How many of a canvas's pixels have nearly the given colour, however faint.
COUNT_PIXELS = """async ([id, rgb]) => {
  await new Promise((painted) => requestAnimationFrame(() => requestAnimationFrame(painted)));
  const canvas = document.getElementById(id);
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let count = 0;
  for (let k = 0; k < data.length; k += 4) {
    count += data[k + 3] > 30 && rgb.every((value, c) => Math.abs(data[k + c] - value) < 30);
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
    return Edge(hypotheses, kind, (100 + 2 * max(i, j)) * 10**9)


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
def page():
    """One for all tests, since a new one costs more than most of them."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page = browser.new_page(offline=True, has_touch=True)
        page.complaints = complaints = []
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.on("request", lambda r: "/report.html" in r.url or complaints.append(r.url))
        yield page
        browser.close()


@pytest.fixture
def visit(page, request):
    """Opens a report offline, and fails the test if it logs an error or asks for anything."""
    page.complaints.clear()
    page.set_viewport_size({"width": 1400, "height": 1000})

    def visit(path):
        page.goto(f"{path.as_uri()}?{request.node.name}")  # the same address would be a reload
        return page

    yield visit
    assert page.complaints == []


def pixels(page, canvas, rgb):
    return page.evaluate(COUNT_PIXELS, [canvas, rgb])


def column(page, table, number):
    return page.locator(f"#{table} tbody td:nth-child({number})").all_inner_texts()


def verdicts(page):
    numbers = (int(cell.split()[0]) for cell in column(page, "verdicts", 1))
    return dict(zip(numbers, column(page, "verdicts", 3), strict=True))


def type_frame(page, frame):
    page.fill("#frame", str(BASE + frame))
    page.press("#frame", "Enter")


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
    expect(page.locator("#moment")).to_contain_text("6 frames, 7 edges")


def test_an_early_moment_has_its_time_and_what_was_believed_then(visit, square):
    page = visit(square)
    type_frame(page, 2)
    page.click("#verdicts tr:has-text('accepted hypothesis 1')")
    assert column(page, "cloud", 3) == ["1.00"]
    page.fill("#time", "2")
    expect(page.locator("#moment")).to_contain_text("4.0 s into the run (stamp 106.00)")
    assert column(page, "cloud", 3) == ["2.00", "1.00"]
    assert verdicts(page) == {0: "accepted", 1: "accepted hypothesis 0, undecided", 2: "accepted"}
    expect(page.locator("#reason")).to_contain_text("is accepted hypothesis 0, undecided, at 0.70")
    page.fill("#time", "0")
    expect(page.locator("#frame-note")).to_have_text("At this moment it has not come yet.")


def test_it_opens_with_the_outcome_and_the_counts_add_up(visit, square):
    page = visit(square)
    headline = page.inner_text("#headline")
    assert "converged" in headline and "7 edges: 6 accepted and 1 rejected" in headline
    assert "For 1 of them the verdict is undecided" in headline
    assert headline.endswith("Check first: edge 6")
    tiles = dict(tile.split("\n") for tile in page.locator("#tiles div").all_inner_texts())
    assert [tiles[name] for name in ("Edges", "Accepted", "Rejected", "Edges undecided")] == [
        *"7611"
    ]
    for verdict, count in (("all", 7), ("accepted", 6), ("rejected", 1), ("undecided", 1)):
        page.select_option("#verdict-filter", label=f"{verdict} ({count})")
        assert len(verdicts(page)) == count
    assert column(page, "ambiguities", 2) == ["0.75 : 0.25"]


def test_edges_are_filtered_sorted_and_shown_with_their_conflicts(visit, square):
    page = visit(square)
    assert list(verdicts(page))[:2] == [6, 5]
    page.click("#verdicts th >> text=edge")
    page.click("#verdicts th >> text=edge")
    assert list(verdicts(page)) == [6, 5, 4, 3, 2, 1, 0]
    page.select_option("#kind-filter", "loops, sightings")
    assert verdicts(page) == {5: "rejected", 4: "accepted"}
    page.fill("#search", str(BASE + 1))
    assert column(page, "verdicts", 2) == [f"{BASE + 1} → {BASE + 4}"]
    assert pixels(page, "after", CONFLICTS) == 0
    page.click("#verdicts tbody tr")
    assert pixels(page, "after", CONFLICTS) > 100
    reason = page.inner_text("#reason")
    assert "Edge 5 is rejected" in reason and "beyond the gate" in reason
    page.click("#reason .conflicts >> text=4")
    expect(page.locator("#reason h2")).to_contain_text("Edge 4 is accepted")


def test_the_keyboard_passes_a_table_in_one_stop_and_can_pick_and_mark(visit, square):
    page = visit(square)
    page.focus("#verdicts th:last-child button")
    for key in ("Tab", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#verdicts tbody tr:focus")).to_contain_text("5 loop")
    page.keyboard.press("Tab")
    expect(page.locator(":focus")).to_have_text("Withdraw")
    page.keyboard.press("Enter")
    expect(page.locator(":focus")).to_have_attribute("aria-pressed", "true")
    stops = []
    while "ambiguities" not in stops and len(stops) < 12:
        page.keyboard.press("Tab")
        stops.append(page.evaluate("document.activeElement.closest('[id]')?.id"))
    assert {"download", "frame", "ambiguities"} <= set(stops) and "verdicts" not in stops


def test_a_phone_fits_the_page_and_zooms_and_a_resize_keeps_the_view(visit, square):
    page = visit(square)
    page.click("#verdicts tr:has-text('rejected')")
    page.click("#reason >> text=Withdraw")
    view = "[after.scale, ...after.middle]"
    scale, *middle = page.evaluate(view)
    page.set_viewport_size({"width": 390, "height": 800})
    pixels(page, "after", PATH)
    assert page.evaluate(view) == [scale, *middle]
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    clipped = (
        "(parts) => parts.filter((p) => p.scrollWidth > p.clientWidth).map((p) => p.outerHTML)"
    )
    assert page.eval_on_selector_all("#frame, section, #tiles div", clipped) == []

    page.tap("#zoom-in")
    assert page.evaluate(view)[0] == pytest.approx(1.6 * scale)
    page.locator("#after").scroll_into_view_if_needed()
    box, touch = page.locator("#after").bounding_box(), page.context.new_cdp_session(page)
    for kind, gap in (("touchStart", 40), ("touchMove", 80), ("touchEnd", 0)):
        y = box["y"] + box["height"] / 2
        fingers = [{"x": 195 + side * gap, "y": y, "id": side + 1} for side in (-1, 1) if gap]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    pixels(page, "after", PATH)
    assert page.evaluate(view)[0] == pytest.approx(2 * 1.6 * scale, rel=0.01)


def test_back_brings_the_view_and_its_controls_back_together(visit, square):
    def shown():
        controls = page.input_value("#frame"), page.input_value("#time")
        return *controls, column(page, "cloud", 2), page.is_checked("[name=losers]")

    page = visit(square)
    page.uncheck("[name=losers]")
    type_frame(page, 1)
    first = shown()
    type_frame(page, 3)
    page.fill("#time", "2")
    second = shown()
    assert first == (str(BASE + 1), "5", ["1.00"], False) and second[2] == ["0.00", "0.00"]
    page.goto("about:blank")
    page.go_back()
    assert shown() == second
    page.go_back()
    expect(page.locator("#frame")).to_have_value(first[0])
    assert shown() == first and pixels(page, "after", LOSERS) == 0


def test_a_picked_frame_outlasts_playing_and_an_unknown_id_is_named(visit, square):
    page = visit(square)
    type_frame(page, 1)
    page.click("#play")
    expect(page.locator("#moment")).to_contain_text("Update 2 of")
    page.click("#play")
    assert page.input_value("#frame") == str(BASE + 1)
    type_frame(page, 77)
    expect(page.locator("#frame-note")).to_contain_text(f"No frame has the id {BASE + 77}")


def test_the_winner_of_many_hypotheses_comes_first_and_no_figure_is_minus_zero(visit, tmp_path):
    fork = edge(0, 1, *((9 - k, k + 1, -1e-4) for k in range(8)))
    page = visit(report(tmp_path, [fork, edge(0, 1, (1, 7, -1e-4), kind=Kind.LOOP_CLOSURE)], None))
    page.click("#verdicts tr:has-text('accepted hypothesis 6')")
    expect(page.locator(".hypothesis").first).to_contain_text("Hypothesis 6, chosen")
    assert page.locator(".hypothesis").count() == 8
    assert column(page, "cloud", 4) == ["0°"] and "-0" not in page.inner_text("main")


def test_marked_edges_change_the_map_by_the_command_that_is_shown(visit, square, monkeypatch):
    page = visit(square)
    page.click("#verdicts tr:has-text('4 loop')")
    page.click("#reason >> text=Withdraw")
    page.click("#verdicts tr:has-text('1 odometry')")
    page.click(".hypothesis:has-text('Hypothesis 0') >> text=Pin")
    page.reload()
    with page.expect_download() as download:
        page.click("#download")
    monkeypatch.chdir(square.parent)
    download.value.save_as(square.parent / download.value.suggested_filename)
    with pytest.raises(SystemExit, match=r"^0$"):
        main(shlex.split(page.inner_text("#command"))[1:])

    page = visit(square.parent / "overruled" / "report.html")
    assert (verdicts(page)[4], verdicts(page)[1]) == ("withdrawn", "pinned hypothesis 0")
    type_frame(page, 2)
    assert column(page, "cloud", 3) == ["2.00"]
    page.click("#verdicts tr:has-text('withdrawn')")
    page.click("#reason >> text=Restore")
    assert page.inner_text("#marks").strip() == "restore 4"


def test_two_scans_are_laid_over_each_other_under_each_hypothesis(visit, tmp_path):
    wall = np.column_stack((np.full(100, 3.0), np.linspace(-2, 2, 100)))
    scans = [
        Keyscan.of(BASE + k, BASE, np.zeros(3), [Fan(np.zeros(2), wall - [k, 0])]).attachment()
        for k in (0, 1)
    ]
    edges = [edge(0, 1, (1, 1, 0)), edge(0, 1, (1, 1, 0), (1, 3, 0), kind=Kind.LOOP_CLOSURE)]
    saved = SavedMap(tabulate(edges).table, "se2", {}, scans)
    solved(Settings(group="se2"), saved, None).export(tmp_path, "run", saved)
    page = visit(tmp_path / "report.html")
    page.click("#verdicts tr:has-text('loop')")
    widths = """(canvases) => canvases.map((canvas) => {
      const { data } = canvas.getContext("2d").getImageData(0, canvas.height / 2, canvas.width, 1);
      return (data.findLastIndex(Boolean) - data.findIndex(Boolean)) / 4;
    })"""
    true, false = page.eval_on_selector_all("#reason canvas", widths)
    assert 0 < true < 5 and false > 60  # px across the walls


def test_after_localization_the_page_is_of_that_run(visit, tmp_path):
    def estimate(k, *places):
        modes = (Mode(weight, displacement([x, 0, 0, 0, 0, 0]), np.eye(6)) for weight, x in places)
        return Estimate(k, k * 10**9, None, Belief(tuple(modes)), len(places) == 1, np.eye(4))

    run = [estimate(1), estimate(2, (0.6, 1), (0.4, 7)), estimate(3, (1, 8)), estimate(4, (1, 9))]
    saved = SavedMap(tabulate([edge(0, 1, (1, 10, 0))]).table, "se2")
    solved(Settings(group="se2"), saved, None).export(tmp_path, "run", saved, run=run)
    page = visit(tmp_path / "report.html")
    expect(page.locator("#headline")).to_contain_text(
        "at 2 of its 4 frames. It was found after 2.0 s"
    )
    expect(page.locator("#verdicts")).to_be_hidden()
    assert column(page, "cloud", 2) == ["9.00"] and pixels(page, "after", PATH) > 20
    page.fill("#time", "1")
    expect(page.locator("#moment")).to_contain_text("not localised")
    assert column(page, "cloud", 2) == ["1.00", "7.00"] and pixels(page, "after", PATH) == 0
    page.fill("#time", "0")
    expect(page.locator("#frame-note")).to_have_text("No place fits it.")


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
        type_frame(page, frame)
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
