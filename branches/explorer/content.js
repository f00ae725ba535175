"use strict";
// The diagram as the page holds it, and what all scripts share.
const byId = (id) => document.getElementById(id);

function unpacked({ bytes, rows, base64 }) {
  const text = atob(base64);
  const raw = new Uint8Array(text.length);
  for (let k = 0; k < text.length; k++) raw[k] = text.charCodeAt(k);
  const numbers = new (bytes === 4 ? Float32Array : Float64Array)(raw.buffer);
  const width = numbers.length / rows;
  return Array.from({ length: rows }, (_, row) => numbers.subarray(row * width, (row + 1) * width));
}

const content = JSON.parse(byId("content").textContent, (_, value) => (typeof value?.base64 === "string" ? unpacked(value) : value));
const { free, axes, points, branches } = content;
const observed = axes.slice(free, -2);
const PERIOD = axes.length - 2;
const pointsById = new Map(points.map((point) => [point.id, point]));
const listed = points.filter((point) => point.listed);
for (const point of points) [point.place] = point.place;
for (const branch of branches) {
  // A line holds one column for each axis. A cycle has two: its maxima and its minima.
  branch.lines = branch.sides.map((side) => [...branch.parameters, ...side]);
  const stored = Object.keys(branch.members ?? branch.orbits).map(Number);
  branch.stops = stored.length > 1 ? stored : [...branch.parameters[0].keys()]; // the rows to select
}

// The selection is { point } or { branch, row, side }.
const view = { across: 0, up: 1, selection: null };
const placeOf = ({ point, branch, row, side }) => (point ? point.place : branch.lines[side].map((column) => column[row]));

// Plotly reads tags in its labels, so names are escaped on the way in.
const inert = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (value, digits) => (Number.isFinite(value) ? String(Number(value.toPrecision(digits))) : "");
const short = (value) => rounded(value, 7) || "-";
const stability = (branch) => (free === 2 ? null : branch.stable ? "stable" : "unstable");
const title = (branch) => [branch.id, !branch.physical && "unphysical", branch.subtype ?? stability(branch), branch.kind].filter(Boolean).join(" ");

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}
