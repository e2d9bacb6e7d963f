// Wiring: the moment on the slider, the selected frame, and what redraws when they change.

const PLAY_SECONDS = 12; // for the whole run

const slider = byId("time");
const layers = {};
let selected = 0;
let playing = 0;

const moment = () => moments[slider.valueAsNumber];
const grid = data.grid && gridPicture(data.grid);
const sphere = new Sphere(byId("sphere"), byId("sphere-mode"));
const before = new MapView(byId("before"), (view) => {
  const guess = { ...moments.at(-1), points: data.before };
  const shown = { path: true, closures: layers.closures, mostClosures: 150 }; // long, and all over the path
  paintGraph(view, guess, data.links.before, shown, "guess");
});
const after = new MapView(byId("after"), paintAfter, (event) => {
  select(nearestFrame(after, moment(), event.offsetX, event.offsetY));
});

function paintAfter(view) {
  const now = moment();
  if (grid && layers.grid && view.axes[1] === 1) paintGrid(view, grid, now.final);
  if (now.final) paintVerdicts(view, { rejected: layers.rejected });
  paintGraph(view, now, data.links.after, layers, "path");
  if (now.final) paintVerdicts(view, { losers: layers.losers });
  if (layers.clouds) paintClouds(view, now.clouds);
  if (now.final || now.clouds.frames.includes(selected)) {
    paintSelection(view, particlesOf(selected, now));
  } else if (selected % now.stride === 0) {
    const k = selected / now.stride;
    paintSelection(view, [{ weight: 1, point: now.points.subarray(3 * k, 3 * k + 3) }]);
  }
}

function select(frame) {
  selected = frame;
  const then = moment().clouds.frames.includes(frame) ? moment() : moments.at(-1);
  const particles = particlesOf(frame, then);
  byId("frame").value = frameName(frame);
  byId("frame").setCustomValidity("");
  showCloud(particles, then !== moment());
  sphere.draw(particles);
  after.redraw();
}

function selectByName({ target }) {
  const name = target.value.trim();
  const frame = /^\d+$/.test(name) ? data.ids.indexOf(BigInt(name)) : -1;
  if (frame < 0) target.setCustomValidity("No frame has this id");
  else select(frame);
}

function goTo(index) {
  slider.value = index;
  const { update, frameCount, edgeCount, clouds, final } = moment();
  const shown = clouds.frames.length;
  const split = final
    ? `${count(clouds.count)} clouds split` +
      (shown < clouds.count ? `, ${count(shown)} of them drawn` : "")
    : `${count(clouds.count)} of the sampled clouds split`;
  byId("moment").textContent =
    moments.length > 1
      ? `Update ${count(update + 1)} of ${count(summary.updates)}: ${count(frameCount)} frames, ${count(edgeCount)} edges, ${split}`
      : `${split}. Solve with --every N to watch clouds split and collapse over time.`;
  if (moments.length > 1) drawDoubt(index);
  select(clouds.frames.at(-1) ?? frameCount - 1);
}

function togglePlay() {
  const step = () => {
    goTo((slider.valueAsNumber + 1) % moments.length);
    if (moment().final) togglePlay();
  };
  playing = playing
    ? clearInterval(playing)
    : setInterval(step, Math.min(500, (1000 * PLAY_SECONDS) / moments.length));
  byId("play").textContent = playing ? "Pause" : "Play";
}

function bringIntoView(frames, points = []) {
  const known = frames.filter((frame) => frame >= 0);
  goTo(moments.length - 1);
  select(known[0]);
  const { low, high } = bounds(data.after);
  const extent = Math.max(...high.map((value, axis) => value - low[axis]));
  after.fit(
    bounds(points, ...known.map((frame) => data.after.subarray(3 * frame, 3 * frame + 3))),
    extent / 6,
  );
  byId("after").scrollIntoView({ behavior: "smooth", block: "center" });
}

function layOut() {
  before.axes = after.axes = byId("plane").value.split(",").map(Number);
  before.fit(bounds(data.before));
  after.fit(bounds(data.after, data.clouds.points, data.grid?.corners ?? []));
  drawTimes();
  drawLoss();
  if (moments.length > 1) drawDoubt(slider.valueAsNumber);
}

/** The plane that leaves out the map's thinnest axis, with a liking for the view from above. */
function widestPlane() {
  const { low, high } = bounds(data.after);
  const spans = high.map((value, axis) => (value - low[axis]) / (axis === 2 ? 2 : 1));
  return ["1,2", "0,2", "0,1"][spans.lastIndexOf(Math.min(...spans))];
}

for (const box of byId("layers").querySelectorAll("input")) {
  layers[box.name] = box.checked;
  box.onchange = () => {
    layers[box.name] = box.checked;
    before.redraw();
    after.redraw();
  };
}
slider.max = moments.length - 1;
slider.oninput = () => goTo(slider.valueAsNumber);
byId("timeline").hidden = moments.length === 1;
byId("grid-layer").hidden = !grid;
byId("play").onclick = togglePlay;
byId("frame").onchange = selectByName;
byId("plane").value = widestPlane();
byId("plane").hidden = summary.group === "se2";
byId("plane").onchange = byId("fit").onclick = window.onresize = layOut;

showSummary();
showVerdicts(bringIntoView);
showAmbiguities(bringIntoView);
goTo(moments.length - 1);
layOut();
