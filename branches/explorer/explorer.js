"use strict";
const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("content").textContent);
const free = content.ranges.length;
const states = content.axes.slice(free, -1);
const listed = content.points.filter((point) => point.listed);
// The buttons are listed, because Plotly's own choice includes one that uploads the chart.
const modeBarButtons = [["toImage"], ["zoom2d", "pan2d"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]];
const config = { responsive: true, displaylogo: false, showTips: false, modeBarButtons };
const quiet = { ...config, displayModeBar: false };
const ring = { size: 20, color: "rgba(240,228,66,0.55)", line: { color: "#222", width: 1 } };
let selection = null; // { point } or { branch, row, side }

// Plotly reads tags in its labels, so names are escaped on the way in.
const inert = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const short = (value) => (value === null ? "-" : String(Number(value.toPrecision(7))));
const axis = (name) => ({ title: { text: inert(name), standoff: 6 }, zeroline: false, showline: true, automargin: true, exponentformat: "e" });
const chosenAxes = () => [byId("across").selectedIndex, byId("up").selectedIndex];
const isDashed = (branch) => (free === 1 ? !branch.stable : branch.subtype === "subcritical");
const stability = (branch) => (free === 2 ? null : branch.stable ? "stable" : "unstable");
const title = (branch) => [branch.id, !branch.physical && "unphysical", branch.subtype ?? stability(branch), branch.kind].filter(Boolean).join(" ");
const stroke = (branch) => ({
  color: branch.physical ? (content.colours[branch.kind] ?? "#222") : "#999",
  dash: isDashed(branch) ? "dash" : "solid",
  width: branch.stable ? 2.5 : 1.3,
});

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function selectedPlace() {
  if (!selection) return [];
  const { point, branch, row, side } = selection;
  return point ? point.place : branch.lines[side].map((column) => column[row]);
}

function regionShapes() {
  const labels = [...new Set(content.regions.map((region) => region.label))];
  return content.regions.map((region) => ({
    type: "path",
    path: region.rings.map(([x, y]) => "M" + x.map((value, k) => `${value},${y[k]}`).join("L") + "Z").join(""),
    fillrule: "evenodd",
    fillcolor: content.shades[labels.indexOf(region.label) % content.shades.length],
    line: { width: 0 },
    layer: "below",
  }));
}

function drawDiagram() {
  const [x, y] = chosenAxes();
  const traces = content.branches.flatMap((branch) =>
    branch.lines.slice(0, Math.max(x, y) < free ? 1 : 2).map((columns, side) => ({
      x: columns[x], y: columns[y], mode: "lines", line: stroke(branch), uid: `${branch.id}-${side}`,
      name: inert(title(branch)), legendgroup: branch.id, showlegend: side === 0,
      hoverlabel: { namelength: -1 }, meta: [content.branches.indexOf(branch), side],
    })));
  const place = selectedPlace();
  traces.push(
    { x: [place[x]], y: [place[y]], mode: "markers", marker: ring, hoverinfo: "skip", showlegend: false, uid: "ring" },
    {
      x: listed.map((point) => point.place[x]), y: listed.map((point) => point.place[y]),
      hovertext: listed.map((point) => inert(point.id)), mode: "markers+text", textposition: "top right",
      marker: { color: "#222", size: 8 }, name: "special points", uid: "points",
    });
  const layout = {
    xaxis: { ...axis(content.axes[x]), range: content.ranges[x]?.slice() },
    yaxis: { ...axis(content.axes[y]), range: content.ranges[y]?.slice() },
    shapes: isPlaneView() ? regionShapes() : [],
    margin: { t: 30, r: 10, b: 40, l: 50 }, hovermode: "closest", hoverdistance: 30,
    legend: { tracegroupgap: 0, uirevision: "kept" }, uirevision: `${x} ${y}`,
  };
  return Plotly.react("diagram", traces, layout, config).then(labelPoints);
}

// Labels that would overlap are left out until the reader zooms in.
function labelPoints() {
  const { data, layout } = byId("diagram");
  const { x, y } = data.at(-1);
  const near = (values, { range }, share, j, k) => Math.abs(values[j] - values[k]) < share * Math.abs(range[1] - range[0]);
  const shown = [];
  const text = listed.map((point, k) => {
    if (shown.some((j) => near(x, layout.xaxis, 0.07, j, k) && near(y, layout.yaxis, 0.035, j, k))) return "";
    shown.push(k);
    return inert(point.id);
  });
  return Plotly.restyle("diagram", { text: [text] }, data.length - 1);
}

function drawGraph() {
  const edges = content.branches.map((branch, index) => ({
    x: branch.edge[0], y: branch.edge[1], mode: "lines", hovertext: inert(title(branch)), hoverinfo: "text",
    line: { ...stroke(branch), ...(selection?.branch === branch && { width: 6 }) }, meta: [index, 0],
  }));
  const nodes = {
    x: content.points.map((point) => point.node[0]), y: content.points.map((point) => point.node[1]),
    text: content.points.map((point) => (point.listed ? inert(point.id) : "")),
    hovertext: content.points.map((point) => inert(`${point.id} ${point.details}`)), hoverinfo: "text",
    mode: "markers+text", textposition: "top center", uid: "nodes",
    marker: {
      size: content.points.map((point) => (point === selection?.point ? 20 : 9)), opacity: 1, line: ring.line,
      color: content.points.map((point) => (point === selection?.point ? "#F0E442" : point.listed ? "#222" : "#bbb")),
    },
  };
  const rows = Math.max(0, ...nodes.y);
  const layout = {
    xaxis: { visible: false }, yaxis: { visible: false, range: [rows + 0.7, -1] }, showlegend: false,
    height: 36 * rows + 100, margin: { t: 5, r: 5, b: 5, l: 5 }, hovermode: "closest", uirevision: "kept",
  };
  return Plotly.react("graph", [...edges, nodes], layout, quiet);
}

function drawSmall(id, traces, across, up, more = {}) {
  byId(id).style.visibility = traces ? "visible" : "hidden";
  const layout = { xaxis: axis(across), yaxis: axis(up), showlegend: false, margin: { t: 10, r: 10, b: 35, l: 45 } };
  Plotly.react(id, traces ?? [], { ...layout, ...more }, quiet);
}

function showSelection() {
  const { point, branch, row } = selection;
  const place = selectedPlace();
  const [real, imaginary] = point ? point.spectrum : branch.spectra[row];
  const orbit = point ? point.orbit : branch.orbits?.[row];
  const periodic = place.at(-1) !== null;
  byId("selection").textContent = point ? `${point.id} ${point.details}` : title(branch);
  const shown = content.axes.map((name, k) => `${name} = ${short(place[k])}`);
  byId("facts").textContent = (orbit ? [...shown.slice(0, free), shown.at(-1)] : shown.slice(0, -1)).join(", ");
  const values = real.map((x, k) => short(x) + (imaginary[k] ? ` ${imaginary[k] > 0 ? "+" : "−"} ${short(Math.abs(imaginary[k]))}i` : ""));
  const doubt = branch?.trusted?.[row] === false ? " (not to be trusted)" : "";
  byId("numbers").textContent = `${periodic ? "Multipliers" : "Eigenvalues"}${doubt}: ${values.join(", ")}`;
  const angles = Array.from({ length: 65 }, (_, k) => (k * Math.PI) / 32);
  const reach = Math.max(...imaginary.map(Math.abs), ...real.map(Math.abs));
  const border = periodic ? { x: angles.map(Math.cos), y: angles.map(Math.sin) } : { x: [0, 0], y: [-reach, reach] };
  drawSmall("spectrum", [
    { ...border, mode: "lines", line: { color: "#999", width: 1 }, hoverinfo: "skip" },
    { x: real, y: imaginary, mode: "markers", name: "", marker: { color: "#0072B2", size: 8 } },
  ], "real part", "imaginary part", { yaxis: { ...axis("imaginary part"), scaleanchor: "x" } });
  const up = Math.min(Math.max(chosenAxes()[1] - free, 0), states.length - 1);
  const other = up === 0 ? Math.min(1, states.length - 1) : 0;
  const mode = orbit?.times.length < 70 ? "lines+markers" : "lines";
  const look = { mode, name: "", line: { color: content.colours.cycle } };
  drawSmall("orbit", orbit && [{ x: orbit.states[other], y: orbit.states[up], ...look }], states[other], states[up]);
  drawSmall("series", orbit && [{ x: orbit.times, y: orbit.states[up], ...look }], "t", states[up]);
}

function select(chosen) {
  selection = chosen;
  listed.forEach((point, k) => byId("points").tBodies[0].rows[k].classList.toggle("selected", point === chosen.point));
  showSelection();
  drawDiagram();
  drawGraph();
}

function isPlaneView() {
  return free === 2 && String(chosenAxes()) === "0,1";
}

function contains(region, x, y) {
  let inside = false;
  for (const [xs, ys] of region.rings) {
    for (let k = 1; k < xs.length; k++) {
      const share = (y - ys[k - 1]) / (ys[k] - ys[k - 1]);
      if (ys[k] > y !== ys[k - 1] > y && x < xs[k - 1] + share * (xs[k] - xs[k - 1])) inside = !inside;
    }
  }
  return inside;
}

function nameRegion(event) {
  const frame = byId("diagram").querySelector(".nsewdrag").getBoundingClientRect();
  const { xaxis, yaxis } = byId("diagram").layout;
  const along = ([low, high], share) => low + (high - low) * share;
  const x = along(xaxis.range, (event.clientX - frame.left) / frame.width);
  const y = along(yaxis.range, (frame.bottom - event.clientY) / frame.height);
  const region = isPlaneView() && content.regions.find((each) => contains(each, x, y));
  byId("region").textContent = region ? `Here: ${region.label}` : "";
}

function fillPage() {
  document.title = byId("name").textContent = content.name;
  byId("equations").textContent = content.equations;
  byId("values").textContent = Object.entries(content.values).map(([name, value]) => `${name} = ${value}`).join(", ");
  content.remarks.forEach((remark) => add(byId("remarks"), "p", remark));
  ["across", "up"].forEach((id, index) => {
    content.axes.forEach((name) => add(byId(id), "option", name));
    byId(id).selectedIndex = index;
    byId(id).onchange = () => (selection ? select(selection) : drawDiagram());
  });
  const head = byId("points").createTHead().insertRow();
  ["point", ...content.axes.slice(0, free), "details"].forEach((name) => add(head, "th", name));
  const body = byId("points").createTBody();
  for (const point of listed) {
    const row = body.insertRow();
    [point.id, ...point.place.slice(0, free).map(short), point.details].forEach((text) => add(row, "td", text));
    row.tabIndex = 0;
    row.onclick = row.onfocus = () => select({ point });
  }
}

fillPage();
Promise.all([drawDiagram(), drawGraph()]).then(([diagram, graph]) => {
  diagram.on("plotly_click", ({ points: [{ data, pointNumber }] }) => select(
    data.uid === "points" ? { point: listed[pointNumber] }
      : { branch: content.branches[data.meta[0]], side: data.meta[1], row: pointNumber }));
  graph.on("plotly_click", ({ points: [{ data, pointNumber }] }) => {
    const branch = content.branches[data.meta?.[0]];
    select(branch ? { branch, side: 0, row: branch.spectra.length >> 1 } : { point: content.points[pointNumber] });
  });
  diagram.on("plotly_relayout", labelPoints);
  diagram.addEventListener("mousemove", nameRegion);
  document.body.dataset.ready = "yes";
});
