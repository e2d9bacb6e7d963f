// A view of a map that pans and zooms.

const STROKES_AT_ONCE = 200; // a browser takes far longer over one huge path than over many small
const SHORTEST_LINE = 1.5; // px; the marks at its ends cover a shorter one
const MARGIN = 0.9; // of the canvas that a fitted map fills
const ARROWS = { ArrowLeft: [40, 0], ArrowRight: [-40, 0], ArrowUp: [0, 40], ArrowDown: [0, -40] }; // px

/** The lowest and highest coordinate, on each axis, of flat arrays of points. */
function bounds(...arrays) {
  const low = [Infinity, Infinity, Infinity];
  const high = [-Infinity, -Infinity, -Infinity];
  for (const points of arrays) {
    points.forEach((value, k) => {
      if (value < low[k % 3]) low[k % 3] = value;
      if (value > high[k % 3]) high[k % 3] = value;
    });
  }
  return { low, high };
}

class MapView {
  constructor(canvas, paint, clicked) {
    Object.assign(this, { canvas, paint, axes: [0, 1], middle: [0, 0], scale: 1, queued: false });
    onDrag(canvas, this.pan.bind(this), clicked, this.zoom.bind(this));
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(Math.exp(-0.002 * event.deltaY), event.offsetX, event.offsetY);
    });
    canvas.onkeydown = (event) => {
      if (!(event.key in ARROWS) || event.altKey) return;
      event.preventDefault();
      this.pan(...ARROWS[event.key]);
    };
  }

  pan(dx, dy) {
    this.middle = [this.middle[0] - dx / this.scale, this.middle[1] + dy / this.scale];
    this.redraw();
  }

  /** About a point of the canvas, by default its middle. */
  zoom(factor, x = this.width / 2, y = this.height / 2) {
    this.scale *= factor;
    this.pan((1 - factor) * (x - this.width / 2), (1 - factor) * (y - this.height / 2));
  }

  fit({ low, high }, leastSpan = 1e-3) {
    if (low[0] > high[0]) return;
    const [across, up] = this.axes.map((axis) => Math.max(high[axis] - low[axis], leastSpan));
    this.middle = this.axes.map((axis) => (low[axis] + high[axis]) / 2);
    this.scale = MARGIN * Math.min(this.canvas.clientWidth / across, this.canvas.clientHeight / up);
    this.redraw();
  }

  redraw() {
    if (this.queued) return;
    this.queued = true;
    requestAnimationFrame(() => {
      this.queued = false;
      Object.assign(this, surface(this.canvas));
      this.paint(this);
      this.scaleBar();
    });
  }

  /** Where point `k` of a flat array is on the canvas. */
  at(points, k) {
    return [
      this.width / 2 + (points[3 * k + this.axes[0]] - this.middle[0]) * this.scale,
      this.height / 2 - (points[3 * k + this.axes[1]] - this.middle[1]) * this.scale,
    ];
  }

  /** Strokes `[from, to]` pairs of canvas points. Past `most` in view, an even sample of them. */
  lines(pairs, name, { width = 1, most = Infinity, opacity = 1, dashes = [] }) {
    const { pen } = this;
    const outside = ([a, b], axis, size) =>
      Math.max(a[axis], b[axis]) < 0 || Math.min(a[axis], b[axis]) > size;
    const shows = ([a, b]) => Math.abs(a[0] - b[0]) + Math.abs(a[1] - b[1]) > SHORTEST_LINE;
    const inView = pairs.filter(
      (pair) => shows(pair) && !outside(pair, 0, this.width) && !outside(pair, 1, this.height),
    );
    const stride = Math.max(1, Math.ceil(inView.length / most));
    const seen = inView.filter((_, k) => k % stride === 0);
    const crowded = seen.length > STROKES_AT_ONCE;
    const globalAlpha = crowded && most < Infinity ? opacity / 2 : opacity;
    Object.assign(pen, { strokeStyle: colour(name), lineWidth: crowded ? 1 : width, globalAlpha });
    pen.setLineDash(dashes);
    for (let start = 0; start < seen.length; start += STROKES_AT_ONCE) {
      pen.beginPath();
      for (const [from, to] of seen.slice(start, start + STROKES_AT_ONCE)) {
        pen.moveTo(...from);
        pen.lineTo(...to);
      }
      pen.stroke();
    }
    pen.globalAlpha = 1;
    pen.setLineDash([]);
  }

  squares(places, name, size) {
    this.pen.fillStyle = colour(name);
    const covered = new Uint8Array(this.width * this.height);
    for (const [x, y] of places) {
      const pixel = Math.floor(y) * this.width + Math.floor(x);
      if (x < 0 || x >= this.width || covered[pixel] !== 0) continue;
      covered[pixel] = 1;
      this.pen.fillRect(x - size / 2, y - size / 2, size, size);
    }
  }

  circle([x, y], radius) {
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
  }

  label([x, y], text, name) {
    Object.assign(this.pen, { fillStyle: colour(name), strokeStyle: "white", lineWidth: 3 });
    this.pen.strokeText(text, x + 8, y - 6);
    this.pen.fillText(text, x + 8, y - 6);
  }

  scaleBar() {
    const length = roundStep(110 / this.scale);
    this.pen.fillStyle = colour("faint");
    this.pen.fillRect(2, this.height - 4, length * this.scale, 2);
    this.pen.fillText(`${digits(length)} ${unit}`, 2, this.height - 9);
  }
}
