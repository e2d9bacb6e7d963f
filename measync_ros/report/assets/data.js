"use strict";
// The run's data, and the few helpers that every panel uses. Frames are row numbers; -1 is WORLD.

const ARRAYS = {
  u1: Uint8Array,
  i4: Int32Array,
  u8: BigUint64Array,
  f4: Float32Array,
  f8: Float64Array,
};
const ODOMETRY = 0;

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);
const count = (number) => number.toLocaleString("en");
const digits = (number, kept = 3) => String(Number(Number(number).toPrecision(kept)));
const duration = (seconds) =>
  seconds < 1 ? `${digits(1000 * seconds)} ms` : `${digits(seconds)} s`;
const range = (start, stop) => Array.from({ length: stop - start }, (_, k) => start + k);
const frameName = (frame) => (frame < 0 ? "WORLD" : String(data.ids[frame]));

function unpack(_key, value) {
  if (!value?.packed) return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) bytes[k] = text.charCodeAt(k);
  return new ARRAYS[value.packed](bytes.buffer);
}

const data = JSON.parse(byId("data").textContent, unpack);
const { summary } = data;
const unit = summary.group === "so3" ? "rad" : "m";
const moments = [
  ...data.moments,
  {
    update: summary.updates - 1,
    frameCount: data.ids.length,
    edgeCount: data.links.kinds.length,
    stride: 1,
    points: data.after,
    clouds: data.clouds,
    final: true,
  },
];

/** An element whose children are nodes or plain text: nothing is ever parsed as markup. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** A cleared 2D context in CSS pixels, sharp on any screen. */
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  return { pen, width, height };
}

/** The largest of 1, 2 or 5 times a power of ten that is at most `limit`. */
function roundStep(limit) {
  const power = 10 ** Math.floor(Math.log10(limit));
  return power * ([5, 2].find((factor) => factor * power <= limit) ?? 1);
}

/** Calls `moved(dx, dy)` during a drag, and `clicked(event)` for a press that hardly moved. */
function onDrag(canvas, moved, clicked = () => {}) {
  let travel = 0;
  canvas.onpointerdown = (event) => {
    travel = 0;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    if (!canvas.hasPointerCapture(event.pointerId)) return;
    travel += Math.hypot(event.movementX, event.movementY);
    moved(event.movementX, event.movementY);
  };
  canvas.onclick = (event) => travel < 4 && clicked(event);
}

/** A frame's particles at a moment. Rotations of sure frames are known only for the final map. */
function particlesOf(frame, moment) {
  const { frames, offsets, weights, points, turns } = moment.clouds;
  const particle = (weight, places, quaternions, k) => ({
    weight,
    point: places.subarray(3 * k, 3 * k + 3),
    turn: quaternions.subarray(4 * k, 4 * k + 4),
  });
  const cloud = frames.indexOf(frame);
  if (cloud < 0) return [particle(1, data.after, data.turns, frame)];
  return range(offsets[cloud], offsets[cloud + 1]).map((k) =>
    particle(weights[k], points, turns, k),
  );
}
