// A frame's rotation density: a Bingham kernel on each particle, seen on a sphere that can be turned.

const CONCENTRATION = 60; // of the kernel, about 10° wide: for display, not a covariance
const AXIS_COLOURS = [
  [214, 48, 49],
  [26, 150, 65],
  [33, 102, 217],
];
const DOUBT_COLOUR = [240, 120, 0];
const FAR_SIDE = 0.3; // how strongly the far side shows through
const MOST_KERNELS = 64; // the heaviest particles; the rest would not show

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** The columns of a quaternion's rotation matrix. */
function axesOf([x, y, z, w]) {
  return [
    [1 - 2 * (y * y + z * z), 2 * (x * y + z * w), 2 * (x * z - y * w)],
    [2 * (x * y - z * w), 1 - 2 * (x * x + z * z), 2 * (y * z + x * w)],
    [2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)],
  ];
}

/** Coloured densities over directions: of each of the frame's axes, or of its axis of rotation. */
function densities(particles, mode) {
  const kernels = particles.slice(0, MOST_KERNELS);
  const sum = (closeness) => (u) =>
    kernels.reduce(
      (total, { weight }, k) => total + weight * Math.exp(CONCENTRATION * (closeness(u, k) - 1)),
      0,
    );
  if (mode === "axis") {
    // Marginal over the angle, by its peak: among turns about u, max (q·μ)² = (u·μ_xyz)² + μ_w².
    const closeness = (u, k) => dot(u, kernels[k].turn) ** 2 + kernels[k].turn[3] ** 2;
    return [{ tint: DOUBT_COLOUR, density: sum(closeness) }];
  }
  const frames = kernels.map(({ turn }) => axesOf(turn));
  return AXIS_COLOURS.map((tint, axis) => ({
    tint,
    density: sum((u, k) => (1 + dot(u, frames[k][axis])) / 2),
  }));
}

class Sphere {
  constructor(canvas, mode) {
    Object.assign(this, { canvas, mode, azimuth: 0.7, elevation: 0.6, particles: [] });
    onDrag(canvas, (dx, dy) => {
      this.azimuth -= dx / 80;
      this.elevation = Math.max(-1.5, Math.min(1.5, this.elevation + dy / 80));
      this.draw();
    });
  }

  /** The directions that point right, up, and at the viewer. */
  basis() {
    const [ca, sa] = [Math.cos(this.azimuth), Math.sin(this.azimuth)];
    const [ce, se] = [Math.cos(this.elevation), Math.sin(this.elevation)];
    return [
      [-sa, ca, 0],
      [-se * ca, -se * sa, ce],
      [ce * ca, ce * sa, se],
    ];
  }

  draw(particles = this.particles) {
    this.particles = particles;
    const { pen, width } = surface(this.canvas);
    const radius = width / 2 - 3;
    pen.translate(width / 2, width / 2);
    pen.save();
    pen.arc(0, 0, radius, 0, 2 * Math.PI);
    pen.clip();
    pen.drawImage(this.shading(96), -radius, -radius, 2 * radius, 2 * radius);
    pen.restore();
    this.graticule(pen, radius);
  }

  shading(size) {
    const [right, up, out] = this.basis();
    const layers = densities(this.particles, this.mode.value);
    const peak = this.particles[0]?.weight ?? 1;
    const image = new ImageData(size, size);
    for (let pixel = 0; pixel < size * size; pixel++) {
      const [a, b] = [
        (2 * (pixel % size) + 1) / size - 1,
        1 - (2 * Math.floor(pixel / size) + 1) / size,
      ];
      const depth = Math.sqrt(Math.max(0, 1 - a * a - b * b));
      let rgb = [222, 227, 234].map((channel) => channel + 24 * depth);
      for (const [c, strength] of [
        [-depth, FAR_SIDE],
        [depth, 1],
      ]) {
        const direction = right.map((_, k) => a * right[k] + b * up[k] + c * out[k]);
        for (const { tint, density } of layers) {
          const cover = strength * Math.min(1, density(direction) / peak);
          rgb = rgb.map((channel, k) => channel + cover * (tint[k] - channel));
        }
      }
      image.data.set([...rgb, 255], 4 * pixel);
    }
    const buffer = new OffscreenCanvas(size, size);
    buffer.getContext("2d").putImageData(image, 0, 0);
    return buffer;
  }

  /** The near halves of the three great circles, and the names of the map's axes. */
  graticule(pen, radius) {
    const [right, up, out] = this.basis();
    Object.assign(pen, { strokeStyle: colour("guess"), fillStyle: colour("ink"), lineWidth: 0.5 });
    for (const axis of [0, 1, 2]) {
      pen.beginPath();
      for (const step of range(0, 121)) {
        const u = [0, 0, 0];
        [u[axis], u[(axis + 1) % 3]] = [
          Math.cos((step * Math.PI) / 60),
          Math.sin((step * Math.PI) / 60),
        ];
        pen[dot(u, out) > 0 ? "lineTo" : "moveTo"](radius * dot(u, right), -radius * dot(u, up));
      }
      pen.stroke();
      if (out[axis] > 0)
        pen.fillText("xyz"[axis], 0.9 * radius * right[axis] + 3, -0.9 * radius * up[axis] - 3);
    }
  }
}
