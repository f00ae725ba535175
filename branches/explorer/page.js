// The page's controls and tables.
const ROLES = ["across", "up"];

function matching(text) {
  const wanted = text.trim().toLowerCase();
  const words = (k) => [axes[k].name.toLowerCase(), axes[k].id.toLowerCase()];
  const tests = [(word) => word === wanted, (word) => word.startsWith(wanted), (word) => word.includes(wanted)];
  return [...new Set(tests.flatMap((test) => [...axes.keys()].filter((k) => words(k).some(test))))];
}

function offerAxes(role, offered) {
  byId(role).replaceChildren(...offered.map((k) => new Option(axes[k].name, axes[k].name, false, k === view[role])));
  byId(role).onchange = () => chooseAxis(role, offered[byId(role).selectedIndex]);
}

function setAxis(role, k) {
  view[role] = k;
  byId(`${role}-log`).checked = Boolean(axes[k].frame?.[2]);
}

function chooseAxis(role, k) {
  setAxis(role, k);
  drawDiagram();
  if (view.selection) showSelection();
}

function search() {
  const text = byId("search").value.trim();
  const found = text ? matching(text) : [...axes.keys()];
  byId("found").textContent = text ? `${found.length} found` : "";
  if (text && found.length && found[0] !== view.up) chooseAxis("up", found[0]);
  offerAxes("up", found.length ? found : [view.up]);
}

function fillPage() {
  document.title = byId("name").textContent = content.name;
  byId("equations").textContent = content.equations;
  byId("values").textContent = Object.entries(content.values).map(([name, value]) => `${name} = ${value}`).join(", ");
  content.remarks.forEach((remark) => add(byId("remarks"), "p", remark));
  setAxis("across", 0);
  setAxis("up", free === 2 ? 1 : free + observed.findIndex(({ id }) => id === content.telling[0]));
  for (const role of ROLES) {
    offerAxes(role, [...axes.keys()]);
    byId(`${role}-log`).onchange = drawDiagram;
  }
  byId("search").oninput = search;
  const head = byId("points").createTHead().insertRow();
  ["point", ...axes.slice(0, free).map(({ name }) => name), "details"].forEach((name) => add(head, "th", name));
  const body = byId("points").createTBody();
  for (const point of listed) {
    const row = body.insertRow();
    [point.id, ...Array.from(point.place.slice(0, free), short), point.details].forEach((text) => add(row, "td", text));
    row.tabIndex = 0;
    row.onclick = row.onfocus = () => select({ point });
  }
  byId("simulation").hidden = byId("download-model").hidden = !content.simulation;
  byId("needs-copy").hidden = !content.simulation?.needsCopy;
  byId("download").onclick = downloadSolution;
  byId("download-branch").onclick = downloadBranch;
  byId("download-model").onclick = () => download(content.simulation.copy, content.equations);
  byId("copy").onclick = () => {
    getSelection().selectAllChildren(byId("command"));
    navigator.clipboard?.writeText(byId("command").textContent).catch(() => {}); // it stays selected
  };
}

// A click on a plot takes no focus, which would leave the arrow keys to a list of axes.
const onClick = (plot, act) => plot.on("plotly_click", ({ points: [hit] }) => (document.activeElement.blur(), act(hit)));

function listenToDiagram(diagram) {
  onClick(diagram, ({ data, pointNumber, customdata: at }) => {
    const point = data.uid === "points" ? listed[pointNumber] : data.uid === "saddles" && pointsById.get(at);
    return point ? select({ point }) : selectNear(branches[at[0]], at[1], at[2]);
  });
  diagram.on("plotly_relayout", relabel);
  diagram.onmousemove = nameRegion;
  relabel();
}

async function start() {
  fillPage();
  await drawDiagram();
  await new Promise((resolve) => setTimeout(resolve)); // so that it shows before the graph is made
  onClick(await drawGraph(), ({ customdata, pointNumber }) => {
    const branch = branches[customdata];
    return branch ? selectNear(branch, branch.parameters[0].length / 2) : select({ point: points[pointNumber] });
  });
  document.addEventListener("keydown", stepWithKey);
  document.body.dataset.ready = "yes";
}

start();
