// What is drawn on the maps.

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

/** That of the final solution, so it is faint under an earlier moment. */
function paintGrid(view, picture, final) {
  const [[left, bottom], [right, top]] = [0, 1].map((k) => view.at(data.grid.corners, k));
  view.pen.imageSmoothingEnabled = right - left < picture.width;
  view.pen.imageSmoothingQuality = "high";
  view.pen.globalAlpha = final ? 1 : 0.4;
  view.pen.drawImage(picture, left, top, right - left, bottom - top);
  view.pen.globalAlpha = 1;
}

/** Canvas pairs for the edges up to `edgeCount`, of odometry or of the other kinds. */
function linkPairs(view, points, ends, edgeCount, odometry) {
  const pairs = [];
  const known = (frame) => frame >= 0 && 3 * frame < points.length;
  for (let edge = 0; edge < edgeCount; edge++) {
    const [i, j] = [ends[2 * edge], ends[2 * edge + 1]];
    if ((data.links.kinds[edge] === ODOMETRY) === odometry && known(i) && known(j)) {
      pairs.push([view.at(points, i), view.at(points, j)]);
    }
  }
  return pairs;
}

function paintGraph(view, { points, stride, edgeCount }, ends, layers, pathColour) {
  const frames = range(0, points.length / 3);
  if (stride === 1 && layers.closures) {
    view.lines(linkPairs(view, points, ends, edgeCount, false), "closures", {
      most: layers.mostClosures ?? 3000,
    });
  }
  if (!layers.path) return;
  if (stride === 1)
    view.lines(linkPairs(view, points, ends, edgeCount, true), pathColour, { width: 1.2 });
  view.squares(
    frames.map((k) => view.at(points, k)),
    pathColour,
    frames.length > 1000 ? 1.4 : 3,
  );
  const landmarks = [...data.landmarks].filter((frame) => frame % stride === 0);
  view.squares(
    landmarks.map((frame) => view.at(points, frame / stride)),
    "closures",
    9,
  );
}

/** A loser runs from a frame to where it would have put it. A false edge joins its frames. */
function paintVerdicts(view, layers) {
  const { offsets, chosen, nones, ends, points } = data.contested;
  const [losers, rejected] = [[], []];
  chosen.forEach((winner, k) => {
    if (winner < 0 && nones[k] < 0.5) return; // it waits, and is not rejected
    for (let row = offsets[k]; row < offsets[k + 1]; row++) {
      const [i, j] = [ends[2 * row], ends[2 * row + 1]];
      const claimed = view.at(points, row);
      const actual = view.at(data.after, j);
      if (winner < 0) rejected.push([i < 0 ? claimed : view.at(data.after, i), actual]);
      else if (row !== offsets[k] + winner) losers.push([actual, claimed]);
    }
  });
  if (layers.rejected) view.lines(rejected, "rejected", { most: 300, opacity: 0.7 });
  if (!layers.losers) return;
  view.lines(losers, "losers", { most: 400, opacity: 0.3 });
  view.squares(
    losers.map(([, claimed]) => claimed),
    "losers",
    losers.length > 500 ? 1.6 : 4,
  );
}

const DECIDED = 0.95;

function paintClouds(view, { weights, points }) {
  const largest = weights.length > 3000 ? 4 : 7; // px
  Object.assign(view.pen, { fillStyle: colour("clouds"), globalAlpha: 0.6 });
  weights.forEach((weight, k) => {
    if (weight >= DECIDED) return; // the trajectory shows it, and would be hidden
    view.circle(view.at(points, k), 1 + largest * Math.sqrt(weight) * 0.7);
    view.pen.fill();
  });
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
