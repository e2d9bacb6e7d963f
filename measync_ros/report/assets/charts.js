// The update times, the loss curve, and the strip of doubt above the time slider.

const GUTTER = { left: 62, right: 14, top: 8, bottom: 20 }; // px

/** Axes for x from `first` to `last` and y from `low` to `high`; returns how to reach the canvas. */
function axes({ pen, width, height }, [first, last], [low, high], label) {
  const span = high - low || Math.abs(high) || 1;
  const x = (value) =>
    GUTTER.left + ((value - first) / (last - first || 1)) * (width - GUTTER.left - GUTTER.right);
  const y = (value) =>
    height - GUTTER.bottom - ((value - low) / span) * (height - GUTTER.top - GUTTER.bottom);
  const ticks = (from, to, step) =>
    range(Math.ceil(from / step), Math.floor(to / step) + 1).map((k) => k * step);
  Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
  for (const value of ticks(low, low + span, roundStep(span / 2.5))) {
    pen.fillStyle = colour("line");
    pen.fillRect(GUTTER.left, y(value), width - GUTTER.left - GUTTER.right, 1);
    pen.fillStyle = colour("faint");
    pen.fillText(label(value), GUTTER.left - 6, y(value));
  }
  pen.textAlign = "center";
  for (const value of ticks(first, last, Math.max(1, roundStep((last - first || 1) / 4)))) {
    pen.fillText(count(value), x(value), height - 8);
  }
  return { x, y };
}

const lowest = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const highest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

/** On a logarithmic scale, since the last update reviews everything and dwarfs the others. */
function drawTimes() {
  const sheet = surface(byId("times"));
  if (!data.times.length) return;
  const logs = data.times.map((seconds) => Math.log10(Math.max(seconds, 1e-6)));
  const first = summary.updates - logs.length + 1;
  const decades = [Math.floor(lowest(logs)), Math.floor(highest(logs)) + 1];
  const label = (log) => (Math.abs(log - Math.round(log)) < 1e-6 ? duration(10 ** log) : "");
  const { x, y } = axes(sheet, [first - 1, summary.updates], decades, label);
  const size = logs.length > 300 ? 1.6 : 4;
  sheet.pen.fillStyle = colour("path");
  logs.forEach((log, k) =>
    sheet.pen.fillRect(x(first + k) - size / 2, y(log) - size / 2, size, size),
  );
}

function drawLoss() {
  const sheet = surface(byId("loss"));
  const losses = data.losses.filter(Number.isFinite);
  if (!losses.length) return;
  const [low, high] = [lowest(losses), highest(losses)];
  const label = (value) => (Math.abs(value) >= 1e6 ? value.toExponential(2) : digits(value, 6));
  const leastSpan = 1e-4 * Math.abs(low); // finer ticks would all have the same label
  const { x, y } = axes(
    sheet,
    [0, losses.length - 1],
    [low, Math.max(high, low + leastSpan)],
    label,
  );
  const { pen } = sheet;
  Object.assign(pen, { strokeStyle: colour("path"), fillStyle: colour("path"), lineWidth: 1.6 });
  pen.beginPath();
  losses.forEach((loss, k) => pen.lineTo(x(k), y(loss)));
  pen.stroke();
  if (losses.length < 60) losses.forEach((loss, k) => pen.fillRect(x(k) - 2, y(loss) - 2, 4, 4));
}

/** Bars rise as clouds split, and drop when a loop collapses them. A lost robot has a bar too. */
function drawDoubt(current) {
  const { pen, width, height } = surface(byId("doubt"));
  const counts = moments.map((moment) => moment.clouds.count);
  const most = Math.max(1, ...counts.slice(0, -1)); // the final count is of all frames, not a sample
  const thumb = 8; // px that the slider's ends lie inside it
  const step = (width - 2 * thumb) / (moments.length - 1);
  const barWidth = Math.min(10, Math.max(1, step - 1));
  counts.forEach((split, k) => {
    const bar = 1 + (height - 1) * Math.min(1, split / most);
    pen.fillStyle = colour(k === current ? "ink" : split ? "clouds" : "line");
    pen.fillRect(thumb + k * step - barWidth / 2, height - bar, barWidth, bar);
  });
}
