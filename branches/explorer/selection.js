// What the page says of the selected solution, and what can be taken away from it.
const MOST_FACTS = 8;
const PERIODS_SIMULATED = 5;

function solutionOf(selection) {
  const { point, branch, row } = selection;
  const place = placeOf(selection);
  const onCycle = point ? point.state?.[0] : branch.states?.map((column) => column[row]);
  const ofSaddles = point?.saddleSpectra.map(([values]) => values) ?? [];
  return {
    name: point ? point.id : `${branch.id}-${row}`,
    place, period: place[PERIOD], isCycle: Boolean(onCycle),
    parameters: Array.from(place.slice(0, free), (value) => rounded(value, 12)),
    state: Array.from(onCycle ?? place.slice(free, PERIOD), (value) => rounded(value, point && !onCycle ? 12 : 7)),
    spectra: ofSaddles.length ? ofSaddles : [point ? point.spectrum[0] : branch.spectra[row]], areOfSaddles: ofSaddles.length > 0,
    isConnection: (point ?? branch).isConnection, saddles: (point ? point.saddlesOnOrbit : branch.saddlesOnOrbits[row]) ?? [],
    orbit: point ? point.orbit : branch.orbits[row],
  };
}

const quoted = (word) => (/^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`);

function commandOf({ parameters, state, isCycle, period }) {
  const values = [
    ...parameters.map((value, k) => [axes[k].id, value]),
    ...state.map((value, k) => [observed[k].id, value]).filter(([id, value]) => value && content.states.includes(id)),
  ];
  const time = isCycle && Number.isFinite(period) ? ["--time", rounded(PERIODS_SIMULATED * period, Number.isInteger(period) ? 7 : 4)] : [];
  const words = [...content.simulation.words, ...values.flatMap(([id, value]) => ["--set", `${id}=${value}`]), ...time];
  return `contin simulate ${words.map(quoted).join(" ")}`;
}

function download(name, text) {
  const link = Object.assign(document.createElement("a"), { download: name, href: URL.createObjectURL(new Blob([text])) });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
}

// A heading is quoted if need be, and made inert for spreadsheets.
const heading = (text) => text.replace(/^[=+\-@\t\r]/, "'$&").replace(/^.*[",\n].*$/s, (whole) => `"${whole.replaceAll('"', '""')}"`);

function downloadTable(name, headings, rows) {
  const lines = [headings.map(heading), ...rows].map((cells) => `${cells.join(",")}\n`);
  download(`${content.name}-${name}.csv`, lines.join(""));
}

function downloadSolution() {
  const { name, parameters, state, orbit } = solutionOf(view.selection);
  const ids = axes.slice(0, PERIOD).map(({ id }) => id);
  if (!orbit) return downloadTable(name, ids, [[...parameters, ...state]]);
  const [times, ...columns] = orbit;
  const rows = Array.from(times, (time, k) => [rounded(time, 7), ...parameters, ...columns.map((column) => rounded(column[k], 7))]);
  return downloadTable(name, ["t", ...ids], rows);
}

function downloadBranch() {
  const { id, parameters, sides } = view.selection.branch;
  const named = (side, name) => observed.map((axis, k) => [name(axis.id), side[k]]);
  const [high, low] = sides;
  const columns = [
    ...parameters.map((column, k) => [axes[k].id, column]),
    ...(low ? [["period", high.at(-2)], ...named(low, (x) => `min(${x})`), ...named(high, (x) => `max(${x})`)] : named(high, String)),
  ];
  const rows = Array.from(parameters[0], (_, row) => columns.map(([, column], k) => rounded(column[row], k < free ? 12 : 7)));
  downloadTable(id, columns.map(([name]) => name), rows);
}

const brief = (name) => (name.length > 24 ? `${name.slice(0, 8)}…${name.slice(-15)}` : name);

function drawSmall(id, traces, across, up, more = {}) {
  byId(id).hidden = !traces;
  const layout = { xaxis: titled(brief(across)), yaxis: titled(brief(up)), showlegend: false, margin: { t: 10, r: 10, b: 35, l: 45 } };
  if (traces) Plotly.react(id, traces, { ...layout, ...more }, quiet);
}

const partsOf = (spectrum) => [0, 1].map((part) => spectrum.filter((_, k) => k % 2 === part && !Number.isNaN(spectrum[k - part])));

function spelled(spectrum) {
  const [real, imaginary] = partsOf(spectrum);
  const values = Array.from(real, (x, k) => rounded(x, 6) + (imaginary[k] ? ` ${imaginary[k] > 0 ? "+" : "−"} ${rounded(Math.abs(imaginary[k]), 6)}i` : ""));
  return real.some(Number.isFinite) ? values.slice(0, MOST_FACTS).join(", ") + (values.length > MOST_FACTS ? ", …" : "") : "not known";
}

function showSpectrum({ spectra, areOfSaddles, isCycle, isConnection, period }) {
  const { branch, row } = view.selection;
  const periodic = !areOfSaddles && (isCycle || !Number.isNaN(period));
  const whose = areOfSaddles ? ` of the saddle${spectra.length > 1 ? "s" : ""}` : periodic && isConnection ? " of a long cycle beside it" : "";
  const doubt = branch?.trusted?.[row] === false ? " (not to be trusted)" : "";
  byId("numbers").textContent = `${periodic ? "Multipliers" : "Eigenvalues"}${whose}${doubt}: ${spectra.map(spelled).join("; ")}`;
  const [real, imaginary] = partsOf(spectra.flatMap((spectrum) => [...spectrum]));
  const angles = Array.from({ length: 65 }, (_, k) => (k * Math.PI) / 32);
  const reach = Math.max(...imaginary.map(Math.abs)) || Math.max(...real.map(Math.abs));
  const border = periodic ? { x: angles.map(Math.cos), y: angles.map(Math.sin) } : { x: [0, 0], y: [-reach, reach] };
  drawSmall("spectrum", [
    { ...border, mode: "lines", line: { color: "#999", width: 1 }, hoverinfo: "skip" },
    { x: real, y: imaginary, mode: "markers", name: "", marker: { color: content.colours.equilibrium, size: 8 } },
  ], "real part", "imaginary part", periodic ? { yaxis: { ...titled("imaginary part"), scaleanchor: "x" } } : {});
}

// Positions among the states: those on the axes, and then those that tell most.
function statesInView() {
  const telling = content.telling.map((id) => observed.findIndex((axis) => axis.id === id));
  const wanted = [view.up - free, view.across - free, ...telling, ...observed.keys()];
  return [...new Set(wanted)].filter((k) => k >= 0 && k < observed.length);
}

// A jump has two rows with one time. The line breaks there, and dots join its ends.
function withJumps(times, x, y, look) {
  const rows = Array.from(times.keys());
  const isJump = (k) => times[k] === times[k - 1] && (x[k] !== x[k - 1] || y[k] !== y[k - 1]);
  if (!rows.some(isJump)) return [{ x, y, ...look }];
  const path = (order) => ({ x: order.map((k) => x[k] ?? null), y: order.map((k) => y[k] ?? null) });
  return [
    { ...path(rows.flatMap((k) => (isJump(k) ? [-1, k] : [k]))), ...look },
    { ...path(rows.filter(isJump).flatMap((k) => [k - 1, k, -1])), ...look, line: { ...look.line, dash: "dot", width: 1 } },
  ];
}

// The array on the vertical axis: its profile, or on a cycle its motion in space and time.
function showArray({ point, branch, row }) {
  const { name, places, first } = content.arrays.find((array) => axes[view.up].id.endsWith(`_${array.name}`)) ?? content.arrays[0];
  const [times, ...members] = (point ? point.members : branch.members[row]) ?? [];
  if (!times) return drawSmall("series", null, "", "");
  const columns = members.slice(first, first + places.length);
  const rows = Array.from(times, (_, k) => columns.map((column) => column[k]));
  const profile = { x: places, y: rows[0], mode: "lines", name: "", line: { color: content.colours.equilibrium } };
  const motion = { type: "heatmap", x: places, y: Array.from(times), z: rows, name: "", colorscale: "Viridis", colorbar: { title: { text: inert(name) }, thickness: 10 } };
  return drawSmall("series", [times.length > 1 ? motion : profile], "position in the array", times.length > 1 ? "t" : name);
}

function showSelection() {
  const { point, branch } = view.selection;
  const solution = solutionOf(view.selection);
  const { place, orbit, isCycle, isConnection, saddles } = solution;
  const inView = statesInView();
  const states = inView.slice(0, MOST_FACTS).sort((j, k) => j - k).map((k) => k + free);
  const facts = [...solution.parameters.keys(), ...(!isCycle ? states : isConnection ? [] : [PERIOD])].map((k) => `${axes[k].name} = ${short(place[k])}`);
  byId("selection").textContent = point ? `${point.id} ${point.details}` : title(branch);
  byId("facts").textContent = facts.join(", ") + (!isCycle && inView.length > MOST_FACTS ? ", …" : "");
  showSpectrum(solution);
  const [up, other = up] = inView;
  const look = { mode: orbit?.[0].every((time, k) => time === k) ? "lines+markers" : "lines", name: "", line: { color: content.colours.cycle } };
  const marks = saddles.length ? [{ x: saddles.map((state) => state[other]), y: saddles.map((state) => state[up]), ...saddleLook, name: "saddle" }] : [];
  const path = orbit ? withJumps(orbit[0], orbit[1 + other], orbit[1 + up], look) : [];
  drawSmall("orbit", other !== up && (orbit || marks.length > 0) && [...path, ...marks], observed[other].name, observed[up].name);
  if (content.arrays.length) showArray(view.selection);
  else drawSmall("series", orbit && withJumps(orbit[0], orbit[0], orbit[1 + up], look), "t", observed[up].name);
  byId("takeaway").hidden = false;
  byId("download-branch").hidden = !branch;
  if (content.simulation) byId("command").textContent = commandOf(solution);
}

function select(chosen) {
  const before = view.selection;
  view.selection = chosen;
  listed.forEach((point, k) => byId("points").tBodies[0].rows[k].classList.toggle("selected", point === chosen.point));
  showSelection();
  moveRing();
  if (chosen.point !== before?.point || chosen.branch !== before?.branch) drawGraph();
}

function selectNear(branch, wanted, side = 0) {
  const row = branch.stops.reduce((best, stop) => (Math.abs(stop - wanted) < Math.abs(best - wanted) ? stop : best));
  select({ branch, row, side });
}
