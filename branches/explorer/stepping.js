// Walking along the branches with the arrow keys. A key keeps its way round a fold, so a selection
// remembers its `heading`: 1 if the right arrow leads to later rows, and -1 if to earlier ones.
const STEP = 0.01; // of the frame, so that zooming in makes the steps finer
const LONG_STEP = 0.1;

// Whether the rows around this one lead to the right on the screen: 1 or -1.
function rightward(branch, row) {
  const x = branch.lines[0][view.across];
  return x[Math.min(row + 1, x.length - 1)] < x[Math.max(row - 1, 0)] ? -1 : 1;
}

// The ways out of a point: a branch, and 1 if it starts there or -1 if it ends there.
const exits = ({ id }) => branches.flatMap((branch) => [branch.start === id && { branch, way: 1 }, branch.end === id && { branch, way: -1 }]).filter(Boolean);

function firstRow({ branch, way }) {
  const last = branch.parameters[0].length - 1;
  const inner = branch.stops.filter((row) => row > 0 && row < last);
  return (inner.length ? inner : branch.stops).at(way > 0 ? 0 : -1);
}

function exitFrom({ point, arrival }, key) {
  const all = exits(point);
  const isBack = ({ branch, way }) => branch === arrival?.branch && way === -arrival.way;
  if (arrival?.key === -key) return all.find(isBack);
  // The pieces of one curve follow each other in the list.
  const goesOn = ({ branch, way }) => way === arrival?.way && branch.kind === arrival.branch.kind && branches.indexOf(branch) === branches.indexOf(arrival.branch) + way;
  const suitsKey = (exit) => exit.way * rightward(exit.branch, firstRow(exit)) === key;
  const merit = (exit) => 8 * goesOn(exit) + 4 * suitsKey(exit) + 2 * exit.branch.physical + exit.branch.stable;
  return all.filter((exit) => (arrival ? !isBack(exit) : suitsKey(exit))).sort((one, other) => merit(other) - merit(one))[0];
}

function stepped(selection, key) {
  const { point, branch, row, side } = selection;
  if (point) {
    const exit = exitFrom(selection, key);
    if (!exit) return selection;
    const kept = Math.min(selection.arrival?.side ?? 0, exit.branch.lines.length - 1);
    return { branch: exit.branch, row: firstRow(exit), side: kept, heading: exit.way * key };
  }
  const heading = selection.heading ?? rightward(branch, row);
  const way = heading * key;
  const next = branch.stops[branch.stops.indexOf(row) + way];
  if (next > 0 && next < branch.parameters[0].length - 1) return { branch, row: next, side, heading };
  return { point: pointsById.get(way > 0 ? branch.end : branch.start), arrival: { branch, way, key, side } };
}

function distance(one, other) {
  const { xaxis, yaxis } = byId("diagram").layout;
  const share = (axis, k) => (inAxis(axis, placeOf(one)[k]) - inAxis(axis, placeOf(other)[k])) / (axis.range[1] - axis.range[0]);
  return Math.hypot(share(xaxis, view.across), share(yaxis, view.up));
}

function stepWithKey(event) {
  const key = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  const isElsewhere = event.altKey || event.ctrlKey || event.metaKey || event.target.matches("select, [type=search]");
  if (!key || isElsewhere || !view.selection) return;
  event.preventDefault();
  let next = stepped(view.selection, key);
  while (!next.point && distance(view.selection, next) < (event.shiftKey ? LONG_STEP : STEP)) next = stepped(next, key);
  select(next);
}
