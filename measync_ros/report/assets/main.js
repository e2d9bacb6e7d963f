// Wiring. All that the user has chosen is in `state`: the page is drawn from it, the controls are
// set from it, and the browser's history keeps it.

const PLAY_SECONDS = 12; // for the whole run
const ZOOM_STEP = 1.6;
const CONTROLS = {
  plane: "plane",
  sphere: "sphere-mode",
  kind: "kind-filter",
  verdict: "verdict-filter",
  search: "search",
};

const state = {
  time: moments.length - 1,
  frame: null, // until one is picked, the newest in doubt is shown
  edge: null,
  hidden: [], // layers
  plane: widestPlane(),
  sphere: "frame",
  kind: "all kinds",
  verdict: "all",
  search: "",
  sort: "verdict",
  descending: false,
  start: 0,
};
const reportKey = `${summary.source} ${summary.timings.solve_seconds}`; // the file may be written anew
let playing = 0;
let reasonShown, sphereShown; // each is drawn anew only when what it shows has changed

const moment = () => moments[state.time];
const shows = (layer) => !state.hidden.includes(layer);
const shownFrame = () => state.frame ?? moment().clouds.frames.at(-1) ?? moment().frameCount - 1;
const grid = data.grid && gridPicture(data.grid);
const sphere = new Sphere(byId("sphere"), byId("sphere-mode"));
const before = new MapView(byId("before"), (view) => {
  const guess = { ...moments.at(-1), points: data.before };
  const layers = { path: true, closures: shows("closures"), mostClosures: 150 }; // long, and all over the path
  paintGraph(view, guess, data.links.before, layers, "guess");
});
const after = new MapView(byId("after"), paintAfter, (event) => {
  change({ frame: nearestFrame(after, moment(), event.offsetX, event.offsetY) }, true);
});

function paintAfter(view) {
  const now = moment();
  if (grid && shows("grid") && view.axes[1] === 1)
    paintGrid(view, grid, (now.final || data.run) && state.edge === null);
  if (data.run) paintFixedMap(view);
  else if (shows("rejected")) paintRejected(view, now);
  paintGraph(
    view,
    now,
    linksAt(now),
    { path: shows("path"), closures: shows("closures"), labels: true },
    "path",
  );
  if (now.final && shows("losers")) paintLosers(view);
  if (shows("clouds")) paintClouds(view, now.clouds);
  if (state.edge !== null) paintPicked(view, state.edge, now);
  paintSelection(view, particlesOf(shownFrame(), now));
}

/** A `step` is one that the Back button undoes. */
function change(changes, step = false) {
  if (step) remember("replaceState");
  Object.assign(state, changes);
  show();
  if (step || !playing) remember(step ? "pushState" : "replaceState");
}

function remember(how) {
  try {
    history[how](
      { reportKey, state, marks, view: { middle: after.middle, scale: after.scale } },
      "",
    );
  } catch {} // some browsers ration these calls
}

function recall(saved) {
  if (saved?.reportKey !== reportKey) return;
  Object.assign(state, saved.state);
  Object.assign(after, saved.view);
  show();
}

function show() {
  for (const [name, id] of Object.entries(CONTROLS)) byId(id).value = state[name];
  for (const box of byId("layers").querySelectorAll("input")) box.checked = shows(box.name);
  byId("time").value = state.time;
  byId("moment").textContent = byId("time").ariaValueText = momentText(moment());
  before.axes = after.axes = state.plane.split(",").map(Number);
  showFrame(shownFrame(), moment());
  if (edges) {
    showEdges(state, moment());
    if (reasonShown !== (reasonShown = `${state.edge} ${state.time}`))
      showReason(state.edge, moment());
    showMarks();
  }
  if (moments.length > 1) drawDoubt(state.time);
  after.redraw();
}

function momentText({ update, stamp, seconds, frameCount, edgeCount, clouds, final, localised }) {
  const time =
    Number.isFinite(stamp) && data.stamps
      ? `${fixed(stamp - data.stamps[0], 1)} s into the run (stamp ${fixed(stamp, 2)})`
      : `after ${duration(seconds)} in the solver`;
  if (data.run)
    return `Frame ${count(frameCount)} of ${count(moments.length)}, ${time}: ${localised ? "" : "not "}localised`;
  const drawn =
    clouds.frames.length < clouds.count ? `, ${count(clouds.frames.length)} of them drawn` : "";
  const split = `${count(clouds.count)} ${final ? "" : "of the sampled "}clouds split${drawn}`;
  if (moments.length === 1)
    return `${split}. Solve with --every N to watch clouds split and collapse over time.`;
  return `Update ${count(update + 1)} of ${count(summary.updates)}, ${time}: ${count(frameCount)} frames, ${count(edgeCount)} edges, ${split}`;
}

function showFrame(frame, now) {
  const particles = particlesOf(frame, now);
  const onlyBest = now.sampled && !now.sampled.includes(frame);
  let remark = onlyBest ? "Only its likeliest pose was kept of this moment." : "";
  if (!particles.length)
    remark = data.run ? "No place fits it." : "Its pose was not kept of this moment.";
  if (frame >= now.frameCount)
    remark = now.final ? "It has left the map." : "At this moment it has not come yet.";
  Object.assign(byId("frame"), { value: data.ids[frame], ariaInvalid: false });
  byId("frame-note").textContent = [data.names[frame], remark].filter(Boolean).join(". ");
  showCloud(particles);
  const pictured = JSON.stringify([frame, state.time, state.sphere]);
  if (pictured !== sphereShown) sphere.draw(particles);
  sphereShown = pictured;
}

function pickTypedFrame({ target }) {
  const name = target.value.trim();
  const frame = frameCalled(name);
  if (frame >= 0 || !name) return change({ frame: name ? frame : null }, true);
  target.ariaInvalid = true;
  byId("frame-note").textContent =
    `No frame has the id ${name}. This is still ${frameName(shownFrame())}.`;
}

/** Brings it into view, with where it would put its frame and the edges that it conflicts with. */
function pickEdge(k) {
  if (k < 0) return;
  const time = edges.numbers[k] < moment().edgeCount ? state.time : moments.length - 1;
  change({ edge: k, frame: edges.ends[2 * mainRow(k) + 1], time }, true);
  const rows = [...rowsOf(k), ...witnessesOf(k, "conflicts").map((other) => mainRow(other))];
  const frames = rows.flatMap((row) => [...edges.ends.subarray(2 * row, 2 * row + 2)]);
  const tested = rowsOf(k).filter((row) => !Number.isNaN(figuresOf(row).distance));
  const points = [
    ...frames.map((frame) => pointOf(frame, moment()) ?? pointOf(frame, moments.at(-1)) ?? []),
    ...tested.map((row) => pointAt(edges.points, row)),
  ];
  const { low, high } = bounds(data.after);
  after.fit(bounds(...points), Math.max(...high.map((value, axis) => value - low[axis])) / 6);
  after.scale *= 0.8;
  remember("replaceState");
  byId("reason").firstChild.scrollIntoView({ block: "nearest" });
}

function togglePlay() {
  const stride = Math.ceil(moments.length / (20 * PLAY_SECONDS));
  const step = () => {
    const last = moments.length - 1;
    change({ time: state.time === last ? 0 : Math.min(last, state.time + stride) });
    if (state.time === last) togglePlay();
  };
  playing = playing
    ? clearInterval(playing)
    : setInterval(step, Math.min(500, (1000 * PLAY_SECONDS * stride) / moments.length));
  byId("play").textContent = playing ? "Pause" : "Play";
  remember("replaceState");
}

function mapBounds() {
  const fixedMap = data.run ? [data.run.mapFrames, data.run.mapLandmarks] : [];
  return bounds(data.after, data.clouds.points, data.grid?.corners ?? [], ...fixedMap);
}

function fitMaps() {
  before.fit(bounds(data.before));
  after.fit(mapBounds());
}

/** The plane that leaves out the map's thinnest axis, with a liking for the view from above. */
function widestPlane() {
  const { low, high } = mapBounds();
  const spans = high.map((value, axis) => (value - low[axis]) / (axis === 2 ? 2 : 1));
  return ["1,2", "0,2", "0,1"][spans.lastIndexOf(Math.min(...spans))];
}

/** For the canvases' new sizes. The maps keep their middles and scales. */
function redraw() {
  before.redraw();
  after.redraw();
  if (moments.length > 1) drawDoubt(state.time);
  if (data.run) return;
  drawTimes();
  drawLoss();
  for (const canvas of byId("reason").querySelectorAll("canvas"))
    drawScans(canvas, Number(canvas.dataset.row));
}

for (const [name, id] of Object.entries(CONTROLS))
  byId(id).oninput = ({ target }) => change({ [name]: target.value, start: 0 });
byId("layers").onchange = () => {
  change({
    hidden: Array.from(byId("layers").querySelectorAll("input:not(:checked)"), (box) => box.name),
  });
  before.redraw();
};
byId("time").max = moments.length - 1;
byId("time").oninput = ({ target }) => change({ time: target.valueAsNumber });
byId("timeline").hidden = moments.length === 1;
byId("grid-layer").hidden = !grid;
byId("play").onclick = togglePlay;
byId("frame").onchange = pickTypedFrame;
byId("plane").hidden = summary.group === "se2";
byId("plane").onchange = byId("fit").onclick = fitMaps;
byId("zoom-in").onclick = () => after.zoom(ZOOM_STEP);
byId("zoom-out").onclick = () => after.zoom(1 / ZOOM_STEP);
window.onresize = redraw;
window.onpopstate = (event) => recall(event.state);

showSummary();
if (data.run) {
  for (const part of document.querySelectorAll(".mapping")) part.hidden = true;
  for (const card of document.querySelectorAll(".third")) card.classList.replace("third", "half");
  byId("map-card").classList.replace("half", "whole");
  byId("before-note").textContent = "the run by dead reckoning";
} else {
  setUpEdges();
  setUpMarks();
  showAmbiguities();
  showLandmarks();
}
show();
fitMaps();
if (history.state?.reportKey === reportKey) marks = history.state.marks;
recall(history.state);
redraw();
