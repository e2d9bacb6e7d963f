// The figures and tables.

const PAGE_ROWS = 12;
const FEWEST_LOSSES = 3; // a warm start often ends in a step or two, which make no curve
const MOST_LISTED = 5; // of the hypotheses, edges or frames in one cell

const weight = (value) => value.toFixed(2);
const listed = (items, separator = ", ") =>
  items.slice(0, MOST_LISTED).join(separator) + (items.length > MOST_LISTED ? `${separator}…` : "");

/** Rows are `{cells, pick}`; a row with `pick` can be clicked. */
function fillTable(table, heads, rows) {
  const line = (tag, cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  const body = rows.map(({ cells, pick }) => {
    const row = line("td", cells);
    if (pick)
      Object.assign(row, {
        tabIndex: 0,
        onclick: pick,
        onkeydown: (e) => e.key === "Enter" && pick(),
      });
    return row;
  });
  table.replaceChildren(element("thead", line("th", heads)), element("tbody", ...body));
}

function showSummary() {
  document.title = `${summary.source} · measync report`;
  byId("source").textContent = summary.source;
  byId("subtitle").textContent = [
    `group ${summary.group}`,
    `objective ${summary.objective}`,
    summary.stop_reason?.replaceAll("_", " "),
    summary.parts > 1 && `${count(summary.parts)} parts, each drawn from its own anchor`,
    summary.group === "so3" && "frames are drawn at their rotation vectors",
    summary.pruned_weight >= 0.005 &&
      `up to ${weight(summary.pruned_weight)} of a cloud's weight was pruned`,
    `version ${summary.version}`,
  ]
    .filter(Boolean)
    .join(" · ");
  const tiles = [
    ["Frames", count(summary.frames)],
    ["Edges", count(summary.edges)],
    ["Ambiguous edges", count(summary.ambiguous_edges)],
    ["Rejected as false", count(summary.rejected_edges)],
    ["Frames in doubt", count(summary.frames_in_doubt)],
    summary.divergences
      ? ["Mean divergence", digits(summary.divergences.mean)]
      : ["Noise scale", digits(summary.noise_scale)],
    ["Solving time", duration(summary.timings.solve_seconds)],
  ];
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
    byId("times-card").className = "whole";
  }
  byId("warnings").append(...summary.warnings.map((warning) => element("li", warning)));
  byId("warnings-card").hidden = !summary.warnings.length;
}

function showCloud(particles, atTheEnd) {
  const planar = summary.group === "se2";
  const degrees = (angle) => `${((angle * 180) / Math.PI).toFixed(0)}°`;
  const rows = particles.map(({ weight: share, point, turn }) => {
    const place = range(0, planar ? 2 : 3).map((axis) =>
      (point[axis] + data.centre[axis]).toFixed(2).replace(/^-(0.00)$/, "$1"),
    );
    const forward = axesOf(turn)[0];
    return { cells: [weight(share), ...place, degrees(Math.atan2(forward[1], forward[0]))] };
  });
  const table = byId("cloud");
  fillTable(table, ["weight", "x", "y", ...(planar ? [] : ["z"]), "yaw"], rows);
  if (atTheEnd)
    table.append(Object.assign(element("caption", "as it ends up"), { className: "note" }));
}

function verdictOf(k) {
  const { offsets, chosen, nones, priors, posteriors } = data.contested;
  const [prior, posterior] = [priors, posteriors].map((all) => [
    ...all.subarray(offsets[k], offsets[k + 1]),
  ]);
  if (chosen[k] < 0 && nones[k] < 0.5) return "waiting";
  if (Math.max(nones[k], ...posterior) < data.undecided) {
    return summary.objective === "posterior" ? "undecided" : "several modes";
  }
  if (chosen[k] < 0) return "rejected";
  return prior[chosen[k]] < Math.max(...prior) ? "a lighter hypothesis won" : "settled";
}

function verdictRow(k, verdict, show) {
  const { edges, offsets, chosen, nones, ends, priors, posteriors, points } = data.contested;
  const rows = range(offsets[k], offsets[k + 1]);
  const winner = offsets[k] + Math.max(chosen[k], 0);
  const [i, j] = [ends[2 * winner], ends[2 * winner + 1]];
  const weights = (all) =>
    listed(
      rows.map((row) => weight(all[row])),
      " : ",
    );
  const cells = [
    edges[k],
    `${frameName(i)} → ${frameName(j)}`,
    weights(priors),
    weights(posteriors),
    weight(nones[k]),
    verdict,
  ];
  return { cells, pick: () => show([j, i], points.subarray(3 * offsets[k], 3 * offsets[k + 1])) };
}

/** `show(frames, points)` brings those into view on the map. */
function showVerdicts(show) {
  const verdicts = range(0, data.contested.edges.length).map(verdictOf);
  const matching = (name) =>
    range(0, verdicts.length).filter((k) => name === "all" || verdicts[k] === name);
  const [filter, previous, next] = ["verdict-filter", "previous", "next"].map(byId);
  filter.append(
    ...["all", ...new Set(verdicts)].map(
      (name) => new Option(`${name} (${count(matching(name).length)})`, name),
    ),
  );
  const omitted = data.contested.count - verdicts.length;
  const turnTo = (start) => {
    const chosen = matching(filter.value);
    const page = chosen.slice(start, start + PAGE_ROWS);
    const heads = ["edge", "frames", "priors", "posteriors", "all false", "verdict"];
    fillTable(
      byId("verdicts"),
      heads,
      page.map((k) => verdictRow(k, verdicts[k], show)),
    );
    byId("verdicts-note").textContent = page.length
      ? `${count(start + 1)}–${count(start + page.length)} of ${count(chosen.length)} contested, least certain first` +
        (omitted ? `; ${count(omitted)} more are in edges.csv` : "")
      : "every edge was accepted as it came";
    Object.assign(previous, { disabled: start === 0, onclick: () => turnTo(start - PAGE_ROWS) });
    Object.assign(next, {
      disabled: start + PAGE_ROWS >= chosen.length,
      onclick: () => turnTo(start + PAGE_ROWS),
    });
  };
  filter.onchange = () => turnTo(0);
  turnTo(0);
}

function showAmbiguities(show) {
  const rows = data.ambiguities.map(({ edges, frames, weights, distance, angle }) => ({
    cells: [
      listed(edges),
      listed(weights.map(weight), " : "),
      `${digits(distance, 2)} m, ${((angle * 180) / Math.PI).toFixed(0)}°`,
    ],
    pick: () => show(frames.map((id) => data.ids.indexOf(BigInt(id)))),
  }));
  if (rows.length)
    fillTable(byId("ambiguities"), ["edges", "weights", "moves the last frame"], rows);
  const which = rows.length < data.ambiguityCount ? `the first ${rows.length} of ` : "";
  byId("ambiguities-note").textContent = rows.length
    ? `${which}${count(data.ambiguityCount)}`
    : "none are left";
}
