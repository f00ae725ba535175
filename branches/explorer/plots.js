// The diagram and the branch graph.
// The buttons are listed, because Plotly's own choice includes one that uploads the chart.
const modeBarButtons = [["toImage"], ["zoom2d", "pan2d"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]];
const config = { responsive: true, displaylogo: false, showTips: false, modeBarButtons };
const quiet = { ...config, displayModeBar: false };
const MOST_ENTRIES = 24; // of a legend that lists each branch
const ring = { size: 20, color: "rgba(240,228,66,0.55)", line: { color: "#222", width: 1 } };
const titled = (name) => ({ title: { text: inert(name), standoff: 6 }, zeroline: false, showline: true, automargin: true, exponentformat: "e" });
const isPlaneView = () => free === 2 && view.across === 0 && view.up === 1;
const isDashed = (branch) => (free === 1 ? !branch.stable : branch.subtype === "subcritical");
const stroke = (branch) => ({
  color: branch.physical ? (content.colours[branch.kind] ?? "#222") : "#999",
  dash: branch.subtype === "approximate" ? "dot" : isDashed(branch) ? "dash" : "solid",
  width: branch.stable ? 2.5 : 1.3,
});
const saddleLook = { mode: "markers", marker: { symbol: "circle-open", size: 14, color: content.colours.HOM, line: { width: 2 } }, cliponaxis: false };
// Plotly gives the range of a logarithmic axis as exponents.
const inAxis = ({ type }, value) => (type === "log" ? Math.log10(value) : value);

function diagramAxis(role) {
  const { name, frame } = axes[view[role]];
  const axis = { ...titled(name), type: byId(`${role}-log`).checked ? "log" : "linear" };
  const range = frame?.slice(0, 2).map((end) => inAxis(axis, end));
  return range?.every(Number.isFinite) ? { ...axis, range } : axis;
}

const joined = (paths, k) => paths.flatMap((columns) => [...columns[k], null]);

// Dots on a pale band, which blurs the corners that the samples have left.
function simulatedEdgeTraces() {
  const { entry, colour, paths } = content.simulatedEdges;
  const path = { x: joined(paths, 0), y: joined(paths, 1), mode: "lines", hoverinfo: "skip", legendgroup: "simulated edges" };
  return !paths.length ? [] : [
    { ...path, line: { color: "rgba(255,255,255,0.6)", width: 9 }, showlegend: false, uid: "blur" },
    { ...path, line: { color: colour, width: 2, dash: "2px,3px" }, name: entry.join("<br>"), uid: "edges" },
  ];
}

// On a line, a fine line leads from each connection to its saddles.
function saddleTraces() {
  const { across, up } = view;
  if (free > 1 || across >= PERIOD || up >= PERIOD) return [];
  const pairs = listed.flatMap((point) => point.saddles.map((state) => [point, [point.place[0], ...state]]));
  const leads = (k) => pairs.flatMap(([point, place]) => [point.place[k], place[k], null]);
  const places = (k) => pairs.map(([, place]) => place[k]);
  return !pairs.length ? [] : [
    { x: leads(across), y: leads(up), mode: "lines", line: { color: content.colours.HOM, width: 1, dash: "dot" }, hoverinfo: "skip", showlegend: false, legendgroup: "saddles", uid: "leads" },
    {
      x: places(across), y: places(up), ...saddleLook, name: "saddle", legendgroup: "saddles", uid: "saddles",
      customdata: pairs.map(([point]) => point.id), hovertext: pairs.map(([point]) => inert(`of ${point.id}`)),
    },
  ];
}

function regionTraces() {
  const fills = content.regions.flatMap(({ label, entry, shade, rings }, index) => {
    const signs = [...new Set(shade.hatch)].reverse();
    return (signs.length ? signs : [""]).map((shape, layer) => ({
      x: joined(rings, 0), y: joined(rings, 1), mode: "none", fill: "toself", hoverinfo: "skip",
      fillcolor: layer ? "rgba(0,0,0,0)" : shade.colour, uid: `region${index}-${layer}`,
      fillpattern: { shape, fgcolor: shade.hatch_colour, bgcolor: layer ? "rgba(0,0,0,0)" : shade.colour, fgopacity: 1, size: 8, solidity: 0.12 },
      name: entry.map(inert).join("<br>"), legendgroup: label, showlegend: !layer,
    }));
  });
  const numbers = content.regions.flatMap((region) => region.numbers);
  const [text, x, y] = [0, 1, 2].map((k) => numbers.map((number) => number[k]));
  const textfont = { size: 14, style: "italic" };
  return [...fills, ...simulatedEdgeTraces(), { x, y, text: text.map(inert), textfont, mode: "text", hoverinfo: "skip", showlegend: false, uid: "numbers" }];
}

// Labels that would overlap are left out until the reader zooms in. The more important stay.
function pointLabels({ xaxis, yaxis }) {
  const shown = [];
  const isNear = (axis, k, share, one, other) =>
    axis.range && Math.abs(inAxis(axis, one.place[k]) - inAxis(axis, other.place[k])) < share * Math.abs(axis.range[1] - axis.range[0]);
  for (const point of content.ranked.map((id) => pointsById.get(id))) {
    if (!shown.some((other) => isNear(xaxis, view.across, 0.07, point, other) && isNear(yaxis, view.up, 0.035, point, other))) shown.push(point);
  }
  return listed.map((point) => (shown.includes(point) ? inert(point.id) : ""));
}

function relabel() {
  const { data, layout } = byId("diagram");
  const text = pointLabels(layout);
  if (String(text) !== String(data.at(-1).text)) Plotly.restyle("diagram", { text: [text] }, data.length - 1);
}

function ringPlace() {
  const place = view.selection ? placeOf(view.selection) : [];
  return { x: [place[view.across]], y: [place[view.up]] };
}

// Each point of a trace knows its branch, row and side. Many branches share traces by their look.
function branchTraces() {
  const { across, up } = view;
  const isOneLine = [across, up].every((k) => k < free || k >= PERIOD);
  const traces = new Map();
  branches.forEach((branch, index) => {
    const name = inert(title(branches.length > MOST_ENTRIES ? { ...branch, id: "" } : branch));
    const look = { name, mode: "lines", line: stroke(branch), uid: `branch${index}`, hoverlabel: { namelength: -1 } };
    if (!traces.has(name)) traces.set(name, { x: [], y: [], customdata: [], ...look });
    const { x, y, customdata } = traces.get(name);
    branch.lines.slice(0, isOneLine ? 1 : 2).forEach((columns, side) => {
      columns[across].forEach((value, row) => (x.push(value), y.push(columns[up][row]), customdata.push([index, row, side])));
      [x, y, customdata].forEach((list) => list.push(null));
    });
  });
  return [...traces.values()];
}

function drawDiagram() {
  const { across, up } = view;
  const layout = {
    xaxis: diagramAxis("across"), yaxis: diagramAxis("up"), legend: { tracegroupgap: 0 },
    margin: { t: 30, r: 25, b: 40, l: 50 }, hovermode: "closest", hoverdistance: 30,
  };
  const traces = [
    ...(isPlaneView() ? regionTraces() : []),
    ...branchTraces(),
    ...saddleTraces(),
    { ...ringPlace(), mode: "markers", marker: ring, hoverinfo: "skip", showlegend: false, uid: "ring" },
    {
      x: listed.map((point) => point.place[across]), y: listed.map((point) => point.place[up]), text: pointLabels(layout),
      hovertext: listed.map((point) => inert(point.id)), mode: "markers+text", textposition: "top center", cliponaxis: false,
      marker: { color: "#222", size: 8 }, name: "special points", uid: "points",
    },
  ];
  // It is made anew, since a double click goes back to the ranges that a plot was made with.
  const hidden = (byId("diagram").data ?? []).filter(({ visible }) => visible === "legendonly").map(({ uid }) => uid);
  for (const trace of traces) trace.visible = !hidden.includes(trace.uid) || "legendonly";
  return Plotly.newPlot("diagram", traces, layout, config).then(listenToDiagram);
}

function moveRing() {
  const { x, y } = ringPlace();
  Plotly.restyle("diagram", { x: [x], y: [y] }, byId("diagram").data.length - 2);
}

function drawGraph() {
  const { point: chosen, branch: followed } = view.selection ?? {};
  const alike = new Map(); // one trace for each look, since each trace takes time
  branches.forEach((branch, index) => {
    const line = { ...stroke(branch), ...(branch === followed && { width: 6 }) };
    const look = JSON.stringify(line);
    if (!alike.has(look)) alike.set(look, { x: [], y: [], hovertext: [], customdata: [], line, mode: "lines", hoverinfo: "text" });
    const { x, y, hovertext, customdata } = alike.get(look);
    x.push(...branch.edge[0], null);
    y.push(...branch.edge[1], null);
    while (hovertext.length < x.length) hovertext.push(inert(title(branch))), customdata.push(index);
  });
  const nodes = {
    x: points.map((point) => point.node[0]), y: points.map((point) => point.node[1]),
    text: points.map((point) => (point.listed ? inert(point.id) : "")),
    hovertext: points.map((point) => inert(`${point.id} ${point.details}`)), hoverinfo: "text",
    mode: "markers+text", textposition: "top center", uid: "nodes",
    marker: {
      size: points.map((point) => (point === chosen ? 20 : 9)), opacity: 1, line: ring.line,
      color: points.map((point) => (point === chosen ? "#F0E442" : point.listed ? "#222" : "#bbb")),
    },
  };
  const rows = Math.max(0, ...nodes.y);
  const layout = {
    xaxis: { visible: false }, yaxis: { visible: false, range: [rows + 0.7, -1] }, showlegend: false,
    height: 36 * rows + 100, margin: { t: 5, r: 5, b: 5, l: 5 }, hovermode: "closest", uirevision: "kept",
  };
  return Plotly.react("graph", [...alike.values(), nodes], layout, quiet);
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
  const along = ({ type, range: [low, high] }, share) => (type === "log" ? 10 ** (low + (high - low) * share) : low + (high - low) * share);
  const x = along(xaxis, (event.clientX - frame.left) / frame.width);
  const y = along(yaxis, (frame.bottom - event.clientY) / frame.height);
  const region = isPlaneView() && content.regions.find((each) => contains(each, x, y));
  byId("region").textContent = region ? `Here: ${region.label}` : "";
}
