// The summary, the small tables, and how any table is filled and walked by keyboard.

const FEWEST_LOSSES = 3; // a warm start often ends in a step or two, which make no curve
const MOST_LISTED = 5; // of the edges or weights in one cell

const weight = (value) => fixed(value, 2);
const listed = (items, separator = ", ") =>
  items.slice(0, MOST_LISTED).join(separator) + (items.length > MOST_LISTED ? `${separator}…` : "");
const tableRow = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));

/** Rows are `{cells, pick, current}`. Those that can be picked are one stop of the Tab key. */
function fillTable(table, rows) {
  const [body] = table.tBodies;
  const focused = [...body.rows].indexOf(document.activeElement);
  const lines = rows.map(({ cells }) => tableRow("td", cells));
  const rove = (k) => lines.forEach((line, other) => (line.tabIndex = other === k ? 0 : -1));
  body.replaceChildren(...lines);
  if (!rows[0]?.pick) return;
  rows.forEach(({ pick, current }, k) => {
    const onkeydown = (event) => {
      const next = { ArrowDown: k + 1, ArrowUp: k - 1, Home: 0, End: rows.length - 1 }[event.key];
      if (event.key === "Enter" || event.key === " ") pick();
      else if (next !== undefined) lines[next]?.focus();
      else return;
      event.preventDefault();
    };
    Object.assign(lines[k], { onclick: pick, onkeydown, onfocus: () => rove(k) });
    lines[k].ariaCurrent = Boolean(current);
  });
  rove(
    Math.max(
      0,
      rows.findIndex(({ current }) => current),
    ),
  );
  lines[focused]?.focus({ preventScroll: true });
}

/** The edges' states add up to their number, and the undecided are among them. */
function mapTiles() {
  const always = ["Accepted", "Rejected"];
  const states = [...always, "Waiting", "Withdrawn", "Pinned", "Folded"]
    .map((name) => [name, summary[`${name.toLowerCase()}_edges`]])
    .filter(([name, number]) => number || always.includes(name));
  return [
    ["Frames", count(summary.frames)],
    ["Edges", count(summary.edges)],
    ...states.map(([name, number]) => [name, count(number)]),
    [`Edges ${UNDECIDED}`, count(summary.undecided_edges)],
    ["Frames in doubt", count(summary.frames_in_doubt)],
    summary.divergences
      ? ["Mean divergence", digits(summary.divergences.mean)]
      : ["Noise scale", digits(summary.noise_scale)],
    ["Time in the solver", duration(summary.timings.solve_seconds)],
  ];
}

function runTiles() {
  return [
    ["Frames of the run", count(data.ids.length)],
    ["Localised", count(data.run.localised)],
    ["Not localised", count(data.ids.length - data.run.localised)],
    ["Length of the run", `${fixed(data.stamps[1] - data.stamps[0], 1)} s`],
  ];
}

function showSummary() {
  document.title = `${summary.source} · measync report`;
  byId("source").textContent = summary.source;
  byId("headline").append(data.headline);
  if (data.check?.length) byId("headline").append(" Check first: ", ...edgeLinks(data.check));
  byId("subtitle").textContent = [
    `group ${summary.group}`,
    `objective ${summary.objective}`,
    data.run && "the robot's run, in the saved map",
    summary.parts > 1 && `${count(summary.parts)} parts, each drawn from its own anchor`,
    summary.group === "so3" && "frames are drawn at their rotation vectors",
    summary.pruned_weight >= 0.005 &&
      `up to ${weight(summary.pruned_weight)} of a cloud's weight was pruned`,
    `version ${summary.version}`,
  ]
    .filter(Boolean)
    .join(" · ");
  const tiles = data.run ? runTiles() : mapTiles();
  byId("tiles").append(
    ...tiles.map(([name, value]) => element("div", element("dt", name), element("dd", value))),
  );
  const { median, p99 } = summary.timings.update_seconds;
  byId("times-note").textContent =
    `by update; median ${duration(median)}, 99th percentile ${duration(p99)}`;
  byId("loss-note").textContent =
    `by iteration, in the longest descent (update ${count(data.lossesUpdate + 1)})`;
  if (summary.objective === "posterior" && data.losses.length < FEWEST_LOSSES) {
    byId("loss-card").hidden = true;
    byId("times-card").classList.replace("half", "whole");
  }
  byId("warnings").append(...summary.warnings.map((warning) => element("li", warning)));
  byId("warnings-card").hidden = !summary.warnings.length;
}

function showCloud(particles) {
  const shown = summary.group === "se2" ? ["x", "y"] : ["x", "y", "z"];
  const rows = particles.map(({ weight: share, point, turn }) => {
    const place = shown.map((_, axis) => fixed(point[axis] + data.centre[axis], 2));
    const forward = axesOf(turn)[0];
    return { cells: [weight(share), ...place, degrees(Math.atan2(forward[1], forward[0]))] };
  });
  byId("cloud").tHead.replaceChildren(tableRow("th", ["weight", ...shown, "yaw"]));
  fillTable(byId("cloud"), rows);
}

function showLandmarks() {
  const rows = data.listed.map(([frame, name, existence, sightings]) => ({
    cells: [name, weight(existence), count(sightings), String(data.ids[frame])],
    pick: () => change({ frame }, true),
  }));
  const likely = data.listed.filter(([, , existence]) => existence >= 0.5).length;
  byId("landmarks-card").hidden = !rows.length;
  byId("landmarks-note").textContent = `${count(likely)} more likely there than not`;
  byId("landmarks").tHead.append(tableRow("th", ["class", "existence", "sightings", "frame"]));
  fillTable(byId("landmarks"), rows);
}

function showAmbiguities() {
  const rows = data.ambiguities.map(({ edges: numbers, weights, distance, angle }) => ({
    cells: [
      listed(numbers),
      listed(weights.map(weight), " : "),
      `${fixed(distance, 2)} m, ${degrees(angle)}`,
    ],
    pick: () => pickEdge(edgeNumbered(numbers[0])),
  }));
  if (rows.length)
    byId("ambiguities").tHead.append(tableRow("th", ["edges", "weights", "moves the last frame"]));
  fillTable(byId("ambiguities"), rows);
  const which = rows.length < data.ambiguityCount ? `the first ${rows.length} of ` : "";
  byId("ambiguities-note").textContent = rows.length
    ? `${which}${count(data.ambiguityCount)} at the end`
    : "none are left";
}
