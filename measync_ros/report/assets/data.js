"use strict";
// The run's data, and the few helpers that every panel uses. Frames are row numbers; -1 is WORLD.

const ARRAYS = {
  u1: Uint8Array,
  i2: Int16Array,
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
const frameName = (frame) => (frame < 0 ? "WORLD" : (data.names[frame] ?? String(data.ids[frame])));
const fixed = (number, decimals) =>
  Number.isNaN(number) ? "–" : number.toFixed(decimals).replace(/^-(?=[0.]*$)/, "");
const degrees = (angle, decimals = 0) =>
  Number.isNaN(angle) ? "–" : `${fixed((angle * 180) / Math.PI, decimals)}°`;
const pointAt = (points, k) => points.subarray(3 * k, 3 * k + 3);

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
const moments = data.run
  ? range(0, data.ids.length).map(momentOfRun)
  : [...data.moments, finalMoment()];

function finalMoment() {
  return {
    update: summary.updates - 1,
    stamp: data.stamps?.[1],
    seconds: summary.timings.solve_seconds,
    frameCount: summary.frames,
    edgeCount: summary.edges,
    linkCount: data.links.kinds.length,
    stride: 1,
    points: data.after,
    turns: data.turns,
    clouds: data.clouds,
    final: true,
  };
}

/** In localization each of the robot's frames is a moment, whose one cloud is the robot's. */
function momentOfRun(frame) {
  const [frames, offsets] = [[frame], data.clouds.offsets.subarray(frame, frame + 2)];
  const points = data.after.subarray(0, 3 * frame + 3);
  const localised = !Number.isNaN(points[3 * frame]);
  return {
    stamp: data.run.stamps[frame],
    frameCount: frame + 1,
    linkCount: frame,
    stride: 1,
    points,
    turns: data.turns,
    clouds: { ...data.clouds, frames, offsets, count: Number(!localised) },
    localised,
  };
}

/** The row of the frame with that id or name, or -1. */
function frameCalled(name) {
  if (/^\d+$/.test(name)) return data.ids.indexOf(BigInt(name));
  return Number(Object.keys(data.names).find((row) => data.names[row] === name) ?? -1);
}

/** An element whose children are nodes or plain text: nothing is ever parsed as markup. */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

const button = (text, onclick, className = "") =>
  Object.assign(element("button", text), { onclick, className });
const note = (text) => Object.assign(element("span", text), { className: "note" });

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

/** Calls `moved(dx, dy)` in a drag, `pinched(factor, x, y)` in a pinch, and else `clicked(event)`. */
function onDrag(canvas, moved, clicked = () => {}, pinched = () => {}) {
  const pointers = new Map();
  let travel = 0;
  canvas.onpointerdown = (event) => {
    travel = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = ({ pointerId, offsetX: x, offsetY: y }) => {
    if (!pointers.has(pointerId)) return;
    const [lastX, lastY] = pointers.get(pointerId);
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    pointers.set(pointerId, [x, y]);
    travel += Math.hypot(x - lastX, y - lastY);
    if (!other) return moved(x - lastX, y - lastY);
    const gap = (a, b) => Math.max(1, Math.hypot(a - other[0], b - other[1]));
    pinched(gap(x, y) / gap(lastX, lastY), ...other);
  };
  canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
  canvas.onclick = (event) => travel < 4 && clicked(event);
}

/** Where a frame was at a moment; nothing if it had not come yet, or that moment did not keep it. */
function pointOf(frame, { points, stride, frameCount }) {
  const kept = frame >= 0 && frame < frameCount && frame % stride === 0;
  return kept ? pointAt(points, frame / stride) : undefined;
}

/** A frame's particles as they were at a moment, as far as that is known. */
function particlesOf(frame, moment) {
  const clouds = data.run && frame < moment.frameCount ? data.clouds : moment.clouds;
  const particle = (weight, { points, turns }, k) => ({
    weight,
    point: pointAt(points, k),
    turn: Array.from(turns.subarray(4 * k, 4 * k + 4), (part) => part / (2 ** 15 - 1)),
  });
  const cloud = clouds.frames.indexOf(frame);
  if (cloud < 0) return pointOf(frame, moment) ? [particle(1, moment, frame / moment.stride)] : [];
  const rows = range(clouds.offsets[cloud], clouds.offsets[cloud + 1]);
  return rows.map((k) => particle(clouds.weights[k], clouds, k));
}
