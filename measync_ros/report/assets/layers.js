// What is drawn on the maps.

const MOST_LABELS = 40; // landmarks in view

/** The occupancy grid as a canvas, a pixel for each cell. */
function gridPicture({ size: [width, height], starts, kinds }) {
  const colours = [0, 0xfff1eae5, 0xff33271c]; // unknown, free, occupied; alpha, blue, green, red
  const image = new ImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  kinds.forEach((kind, k) => pixels.fill(colours[kind], starts[k], starts[k + 1]));
  const canvas = Object.assign(element("canvas"), { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** That of the final solution, so it is faint under an earlier moment, and under a picked edge. */
function paintGrid(view, picture, strong) {
  const [[left, bottom], [right, top]] = [0, 1].map((k) => view.at(data.grid.corners, k));
  view.pen.imageSmoothingEnabled = right - left < picture.width;
  view.pen.imageSmoothingQuality = "high";
  view.pen.globalAlpha = strong ? 1 : 0.35;
  view.pen.drawImage(picture, left, top, right - left, bottom - top);
  view.pen.globalAlpha = 1;
}

/** Canvas pairs for the edges up to `linkCount`, of odometry or of the other kinds. */
function linkPairs(view, points, ends, linkCount, odometry) {
  const pairs = [];
  const known = (frame) => frame >= 0 && 3 * frame < points.length;
  for (let edge = 0; edge < linkCount; edge++) {
    const [i, j] = [ends[2 * edge], ends[2 * edge + 1]];
    if ((data.links.kinds[edge] === ODOMETRY) === odometry && known(i) && known(j)) {
      pairs.push([view.at(points, i), view.at(points, j)]);
    }
  }
  return pairs;
}

function paintGraph(view, { points, stride, linkCount }, ends, layers, pathColour) {
  const frames = range(0, points.length / 3);
  if (stride === 1 && layers.closures) {
    view.lines(linkPairs(view, points, ends, linkCount, false), "closures", {
      most: layers.mostClosures ?? 3000,
    });
  }
  if (!layers.path) return;
  if (stride === 1)
    view.lines(linkPairs(view, points, ends, linkCount, true), pathColour, { width: 1.2 });
  view.squares(
    frames.map((k) => view.at(points, k)),
    pathColour,
    frames.length > 1000 ? 1.4 : 3,
  );
  const landmarks = [...data.landmarks].filter((frame) => frame % stride === 0);
  const places = landmarks.map((frame) => view.at(points, frame / stride));
  view.squares(places, "closures", landmarks.length > MOST_LABELS ? 6 : 9);
  const inView = ([x, y]) => x > 0 && y > 0 && x < view.width && y < view.height;
  const seen = range(0, places.length).filter((k) => inView(places[k]));
  if (layers.labels && seen.length <= MOST_LABELS)
    for (const k of seen) view.label(places[k], frameName(landmarks[k]), "faint");
}

/** The saved map, under a run of localization. */
function paintFixedMap(view) {
  const places = (points) => range(0, points.length / 3).map((k) => view.at(points, k));
  if (!data.grid) view.squares(places(data.run.mapFrames), "guess", 2);
  view.squares(places(data.run.mapLandmarks), "closures", 9);
}

/** The canvas points of a hypothesis's two frames at a moment, if both were there. */
function hypothesisPair(view, row, moment) {
  const [i, j] = edges.ends.subarray(2 * row, 2 * row + 2);
  const [from, to] = [i < 0 ? pointAt(edges.points, row) : pointOf(i, moment), pointOf(j, moment)];
  return from && to ? [[view.at(from, 0), view.at(to, 0)]] : [];
}

function paintRejected(view, moment) {
  const rejected = edgesAt(moment).filter((k) => verdictAt(k, moment).state === "rejected");
  const pairs = rejected.flatMap((k) =>
    rowsOf(k).flatMap((row) => hypothesisPair(view, row, moment)),
  );
  view.lines(pairs, "rejected", { most: 300, opacity: 0.7 });
}

/** A loser runs from a frame of the final map to where it would have put it. */
function paintLosers(view) {
  const losers = [];
  edges.chosen.forEach((winner, k) => {
    if (winner < 0 || edges.offsets[k + 1] - edges.offsets[k] === 1) return;
    for (const row of rowsOf(k).toSpliced(winner, 1))
      losers.push([view.at(data.after, edges.ends[2 * row + 1]), view.at(edges.points, row)]);
  });
  view.lines(losers, "losers", { most: 400, opacity: 0.3 });
  const claimed = losers.map(([, place]) => place);
  view.squares(claimed, "losers", losers.length > 500 ? 1.6 : 4);
}

/** The picked edge in black, dashed to where each hypothesis puts its frame, and its witnesses. */
function paintPicked(view, k, moment) {
  const draw = (row, name, width) => {
    const pairs = hypothesisPair(view, row, moment);
    view.lines(pairs, name, { width });
    view.squares(pairs.flat(), name, 2 * width + 1);
    return pairs;
  };
  for (const name of ["supports", "conflicts"])
    for (const other of witnessesOf(k, name))
      for (const [, end] of draw(mainRow(other), name, 3))
        if (name === "conflicts") view.label(end, `edge ${edges.numbers[other]}`, name);
  for (const row of rowsOf(k)) {
    draw(row, "ink", 2.5);
    if (!moment.final || Number.isNaN(figuresOf(row).distance)) continue;
    const [frame, claimed] = [
      view.at(data.after, edges.ends[2 * row + 1]),
      view.at(edges.points, row),
    ];
    view.lines([[frame, claimed]], "ink", { dashes: [4, 4] });
    view.circle(claimed, 4);
    view.pen.stroke();
    if (rowsOf(k).length > 1) view.label(claimed, row - edges.offsets[k], "ink");
  }
}

function paintClouds(view, { offsets, weights, points }) {
  const [first, stop] = [offsets[0], offsets.at(-1)];
  const largest = stop - first > 3000 ? 4 : 7; // px
  Object.assign(view.pen, { fillStyle: colour("clouds"), globalAlpha: 0.6 });
  for (let k = first; k < stop; k++) {
    if (weights[k] >= data.undecided) continue; // the trajectory shows it, and would be hidden
    view.circle(view.at(points, k), 1 + largest * Math.sqrt(weights[k]) * 0.7);
    view.pen.fill();
  }
  view.pen.globalAlpha = 1;
}

function paintSelection(view, particles) {
  Object.assign(view.pen, { strokeStyle: colour("ink"), lineWidth: 1.5 });
  for (const { point, weight } of particles) {
    view.circle(view.at(point, 0), 4 + 6 * Math.sqrt(weight));
    view.pen.stroke();
  }
}

/** The frame with a pose or particle nearest to a canvas point. */
function nearestFrame(view, { points, stride, clouds }, x, y) {
  let [best, least] = [0, Infinity];
  const consider = (frame, [px, py]) => {
    const distance = Math.hypot(px - x, py - y);
    if (distance < least) [best, least] = [frame, distance];
  };
  clouds.frames.forEach((frame, k) => {
    for (const row of range(clouds.offsets[k], clouds.offsets[k + 1]))
      consider(frame, view.at(clouds.points, row));
  });
  for (let k = 0; 3 * k < points.length; k++) consider(k * stride, view.at(points, k));
  return best;
}
