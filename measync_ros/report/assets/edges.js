// The table of edges. `k` is a position in `edges`, and a row is one of their hypotheses.

const PAGE_ROWS = 10;
const KINDS = ["odometry", "loop", "sighting"];
const STATES = ["accepted", "rejected", "waiting", "withdrawn", "pinned"];
const UNDECIDED = summary.objective === "posterior" ? "undecided" : "with several modes";

const { edges } = data;
const rowsOf = (k) => range(edges.offsets[k], edges.offsets[k + 1]);
const edgeNumbered = (number) => edges.numbers.indexOf(number);
const kindOf = (k) => KINDS[data.links.kinds[edges.lines[k]]];
const endsOf = (row) =>
  Array.from(edges.ends.subarray(2 * row, 2 * row + 2), frameName).join(" → ");
const listOf = (name, row) => [
  ...edges[name].edges.subarray(...edges[name].offsets.subarray(row, row + 2)),
];

function figuresOf(row) {
  const [distance, angle, chi2, gate] = edges.figures.subarray(4 * row, 4 * row + 4);
  return { distance, angle, chi2, gate };
}

/** The hypothesis that was chosen or, if none was, the one that came nearest. */
function mainRow(k, chosen = edges.chosen[k]) {
  if (chosen >= 0) return edges.offsets[k] + chosen;
  return rowsOf(k).reduce((a, b) => (edges.figures[4 * b + 2] < edges.figures[4 * a + 2] ? b : a));
}

/** The `supports` or `conflicts` of all of an edge's hypotheses, as positions. */
function witnessesOf(k, name) {
  const numbers = new Set(rowsOf(k).flatMap((row) => listOf(name, row)));
  return [...numbers].map(edgeNumbered).filter((other) => other >= 0);
}

/** The edges that had come by a moment. */
function edgesAt(moment) {
  return range(0, edges.numbers.findLastIndex((number) => number < moment.edgeCount) + 1);
}

/** What was believed of an edge at a moment. Figures and reasons are known only if it is `final`. */
function verdictAt(k, moment) {
  const { beliefs } = moment;
  if (beliefs)
    beliefs.places ??= new Map(Array.from(beliefs.edges, (edge, place) => [edge, place]));
  const place = beliefs?.places.get(k);
  if (place === undefined) {
    const [chosen, probability, undecided] = [
      edges.chosen[k],
      edges.probabilities[k],
      edges.undecided[k],
    ];
    return {
      state: edges.wordings[edges.causes[k]][0],
      chosen,
      probability,
      undecided,
      final: true,
    };
  }
  const [chosen, probability] = [beliefs.chosen[place], beliefs.probabilities[place]];
  const state = chosen >= 0 ? "accepted" : probability < 0.5 ? "waiting" : "rejected";
  return { state, chosen, probability, undecided: probability < data.undecided };
}

/** The frames that each edge joined at a moment, or -1. */
function linksAt({ beliefs }) {
  if (!beliefs) return data.links.after;
  const ends = data.links.after.slice();
  beliefs.edges.forEach((k, place) => {
    const [chosen, row] = [beliefs.chosen[place], edges.offsets[k] + beliefs.chosen[place]];
    ends.set(chosen < 0 ? [-1, -1] : edges.ends.subarray(2 * row, 2 * row + 2), 2 * edges.lines[k]);
  });
  return ends;
}

function verdictText(k, { state, chosen, undecided }) {
  const several = chosen >= 0 && rowsOf(k).length > 1;
  return state + (several ? ` hypothesis ${chosen}` : "") + (undecided ? `, ${UNDECIDED}` : "");
}

const figure = (name) => (k, verdict) => (verdict.final ? figuresOf(mainRow(k))[name] : NaN);
const chi2Text = (chi2) => (chi2 >= 1000 ? count(Math.round(chi2)) : fixed(chi2, 1));

// By heading: what a column is sorted by, and its text. "verdict" has what needs a look first.
const COLUMNS = {
  edge: { value: (k) => edges.numbers[k], text: (number, k) => `${number} ${kindOf(k)}` },
  frames: {
    value: (k, { chosen }) => edges.ends[2 * mainRow(k, chosen)],
    text: (_, k, { chosen }) => endsOf(mainRow(k, chosen)),
  },
  verdict: {
    value: (k) => edges.urgency[k],
    text: (_, k, verdict) => verdictText(k, verdict) + markText(k),
  },
  belief: { value: (_, verdict) => verdict.probability, text: weight },
  "miss m": { value: figure("distance"), text: (distance) => fixed(distance, 2) },
  "miss °": { value: figure("angle"), text: (angle) => degrees(angle, 1) },
  "χ²": { value: figure("chi2"), text: chi2Text },
};

const KIND_FILTERS = {
  "all kinds": () => true,
  "loops, sightings": (k) => data.links.kinds[edges.lines[k]] !== ODOMETRY,
  "several hypotheses": (k) => edges.offsets[k + 1] - edges.offsets[k] > 1,
  odometry: (k) => data.links.kinds[edges.lines[k]] === ODOMETRY,
};

/** A test for the edge of that number, and for those at the frame of that id or name. */
function searchFor(text) {
  if (!text) return () => true;
  const [number, frame] = [Number(text), frameCalled(text)];
  const ends = (k) => edges.ends.subarray(2 * edges.offsets[k], 2 * edges.offsets[k + 1]);
  return (k) => edges.numbers[k] === number || (frame >= 0 && ends(k).includes(frame));
}

/** The positions that pass the filters, in order, and how many each verdict's filter would pass. */
function selection({ kind, verdict: wanted, search, sort, descending }, moment) {
  const candidates = edgesAt(moment).filter(KIND_FILTERS[kind]).filter(searchFor(search.trim()));
  const counts = Object.fromEntries(["all", ...STATES, UNDECIDED].map((name) => [name, 0]));
  const keys = new Float64Array(edges.numbers.length);
  const passed = candidates.filter((k) => {
    const verdict = verdictAt(k, moment);
    const names = ["all", verdict.state, ...(verdict.undecided ? [UNDECIDED] : [])];
    for (const name of names) counts[name]++;
    const value = COLUMNS[sort].value(k, verdict) * (descending ? -1 : 1);
    keys[k] = Number.isNaN(value) ? Number.MAX_VALUE : value;
    if (search.trim() === String(edges.numbers[k])) keys[k] = -Number.MAX_VALUE;
    return names.includes(wanted);
  });
  return { passed: passed.sort((a, b) => keys[a] - keys[b]), counts };
}

let lastSelection = {};

function showEdges(state, moment) {
  const key = JSON.stringify(
    ["kind", "verdict", "search", "sort", "descending", "time"].map((name) => state[name]),
  );
  if (lastSelection.key !== key) lastSelection = { key, ...selection(state, moment) };
  const { passed, counts } = lastSelection;
  const start = state.start < passed.length ? state.start : 0;
  const page = passed.slice(start, start + PAGE_ROWS);
  const rows = page.map((k) => {
    const verdict = verdictAt(k, moment);
    const cells = Object.values(COLUMNS).map(({ value, text }) =>
      text(value(k, verdict), k, verdict),
    );
    return { cells, pick: () => pickEdge(k), current: k === state.edge };
  });
  fillTable(byId("verdicts"), rows);

  for (const option of byId("verdict-filter").options) {
    option.text = `${option.value} (${count(counts[option.value])})`;
    option.hidden = !counts[option.value];
  }
  for (const head of byId("verdicts").tHead.rows[0].cells)
    head.ariaSort =
      head.textContent !== state.sort ? null : state.descending ? "descending" : "ascending";
  byId("verdicts-note").textContent = [
    page.length
      ? `${count(start + 1)}–${count(start + page.length)} of ${count(passed.length)}`
      : "No edge matches",
    !moment.final &&
      (moment.beliefs ? "verdicts of this moment, figures of the final map" : "as they end up"),
    edges.omitted && `${count(edges.omitted)} plainer ones are only in edges.csv`,
  ]
    .filter(Boolean)
    .join("; ");
  for (const [id, next] of [
    ["previous", start - PAGE_ROWS],
    ["next", start + PAGE_ROWS],
  ])
    Object.assign(byId(id), {
      disabled: next < 0 || next >= passed.length,
      onclick: () => change({ start: next }),
    });
}

function setUpEdges() {
  const sortBy = (sort) =>
    change({ sort, descending: sort === state.sort && !state.descending, start: 0 });
  const heads = Object.keys(COLUMNS).map((name) => button(name, () => sortBy(name)));
  byId("verdicts").tHead.append(tableRow("th", heads));
  byId("kind-filter").append(...Object.keys(KIND_FILTERS).map((name) => new Option(name)));
  byId("verdict-filter").append(
    ...["all", ...STATES, UNDECIDED].map((name) => new Option(name, name)),
  );
}
