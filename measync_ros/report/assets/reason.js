// The picked edge: its reason, each hypothesis's figures, and its two scans laid over each other.

const MOST_HYPOTHESES = 24; // that are described, the likeliest first
const SCAN_SHARE = 0.9; // of the returns, which the picture must hold: a few lie far off

/** "edge 3, edge 7", each of which can be picked if the table has it. */
function edgeLinks(numbers, prefix = "edge ") {
  return numbers.flatMap((number, place) => {
    const k = edgeNumbered(number);
    return [
      place ? ", " : "",
      k < 0 ? prefix + number : button(prefix + number, () => pickEdge(k), "link"),
    ];
  });
}

function fitText(row) {
  const { distance, angle, chi2, gate } = figuresOf(row);
  if (Number.isNaN(distance)) return "The map cannot test it, since nothing else joins its frames.";
  const miss = `The map misses it by ${fixed(distance, 3)} m and ${degrees(angle, 1)}.`;
  if (Number.isNaN(gate)) return miss;
  const side = chi2 > gate ? "beyond" : "within";
  return `${miss} With the edge left out its χ² is ${chi2Text(chi2)}, ${side} the gate of ${chi2Text(gate)}.`;
}

function hypothesisCard(k, row) {
  const hypothesis = row - edges.offsets[k];
  const title = `Hypothesis ${hypothesis}${hypothesis === edges.chosen[k] ? ", chosen" : ""}`;
  const weights = `prior ${weight(edges.priors[row])}, posterior ${weight(edges.posteriors[row])}`;
  const text = element(
    "div",
    markButton(k, hypothesis),
    element("b", title),
    " ",
    note(`${endsOf(row)}; ${weights}`),
    element("p", fitText(row)),
  );
  for (const [className, verb] of [
    ["supports", "Agrees"],
    ["conflicts", "Conflicts"],
  ]) {
    const links = edgeLinks(listOf(className, row), "");
    if (links.length)
      text.append(Object.assign(element("p", `${verb} with `, ...links), { className }));
  }
  return Object.assign(element("div", text, ...scanFigure(row)), { className: "hypothesis" });
}

function showReason(k, moment) {
  const panel = byId("reason");
  const focused = panel.contains(document.activeElement);
  if (k === null)
    return panel.replaceChildren(note("Pick an edge to see its reason, and to overrule it."));
  const [final, then] = [verdictAt(k, moments.at(-1)), verdictAt(k, moment)];
  const lines = [edges.wordings[edges.causes[k]][1]];
  if (edges.numbers[k] >= moment.edgeCount)
    lines.unshift("At this moment it has not come yet. In the end:");
  else if (!then.final)
    lines.unshift(
      `At this moment it is ${verdictText(k, then)}, at ${weight(then.probability)}. In the end:`,
    );
  const rank = (row) => (row === mainRow(k) ? 2 : edges.posteriors[row]);
  const rows = rowsOf(k).sort((a, b) => rank(b) - rank(a));
  const cards = rows.slice(0, MOST_HYPOTHESES).map((row) => hypothesisCard(k, row));
  if (rows.length > cards.length)
    cards.push(note(`${rows.length - cards.length} more are in edges.csv.`));
  const tools = element("span", markButton(k, "withdraw"));
  if (["withdrawn", "pinned"].includes(final.state)) tools.append(markButton(k, "restore"));
  tools.className = "tools";
  const ending = moment.final ? "is" : "ends up";
  const title = element(
    "h2",
    `Edge ${edges.numbers[k]} ${ending} ${verdictText(k, final).replace(" hyp", " with hyp")}`,
    tools,
  );
  panel.replaceChildren(
    title,
    element("p", lines.join(" ")),
    Object.assign(element("div", ...cards), { id: "hypotheses" }),
  );
  for (const canvas of panel.querySelectorAll("canvas"))
    drawScans(canvas, Number(canvas.dataset.row));
  if (focused) Object.assign(title, { tabIndex: -1 }).focus({ preventScroll: true });
}

/** A frame's returns in m, moved by `x y θ`; none if its scan was not kept. */
function returnsOf(frame, [x, y, angle]) {
  const { frames, offsets, points, unit: step } = data.scans;
  const scan = frames.indexOf(frame);
  const [cos, sin] = [step * Math.cos(angle), step * Math.sin(angle)];
  return (scan < 0 ? [] : range(offsets[scan], offsets[scan + 1])).map((k) => {
    const [a, b] = points.subarray(2 * k, 2 * k + 2);
    return [x + cos * a - sin * b, y + sin * a + cos * b];
  });
}

function scanFigure(row) {
  const ends = [...edges.ends.subarray(2 * row, 2 * row + 2)];
  if (!ends.every((frame) => data.scans?.frames.includes(frame))) return [];
  const canvas = Object.assign(element("canvas"), {
    role: "img",
    ariaLabel: "The two scans, as this hypothesis lays them",
  });
  canvas.dataset.row = row;
  return [element("figure", canvas, element("figcaption", note("blue: from, orange: to")))];
}

function drawScans(canvas, row) {
  const { pen, width, height } = surface(canvas);
  const pose = data.scans.poses.subarray(3 * row, 3 * row + 3);
  const scans = [
    returnsOf(edges.ends[2 * row], [0, 0, 0]),
    returnsOf(edges.ends[2 * row + 1], pose),
  ];
  const [across, up] = [0, 1].map((axis) => {
    const values = Float32Array.from(scans.flat(), (point) => point[axis]).sort();
    const cut = Math.floor((values.length * (1 - SCAN_SHARE)) / 4);
    const [low, high] = [values[cut], values.at(-1 - cut)];
    return { middle: (low + high) / 2, span: Math.max(1, high - low) };
  });
  const scale = MARGIN * Math.min(width / across.span, height / up.span);
  scans.forEach((scan, k) => {
    const size = k ? 1.6 : 2.6; // px: where they agree, both show
    pen.fillStyle = colour(k ? "clouds" : "path");
    for (const [x, y] of scan)
      pen.fillRect(
        (width - size) / 2 + (x - across.middle) * scale,
        (height - size) / 2 - (y - up.middle) * scale,
        size,
        size,
      );
  });
}
