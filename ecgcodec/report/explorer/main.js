// The page's words and controls.

const LEGEND_GROUPS = 25;

const pickButtons = new Map();
let colouring = null;
let pointPlots = [];

const dot = (colour) => element("i", { className: "dot", style: `background: ${colour}` });
const isThePick = (codes, code) => state.picked?.codes === codes && state.picked.code === code;

// A button that picks out the beats with one code in a column, and lets them go when pressed again.
function pickButton(codes, code, ...children) {
  const button = element("button", { ariaPressed: String(isThePick(codes, code)) }, ...children);
  button.onclick = () => {
    state.picked = isThePick(codes, code) ? null : { codes, code };
    drawPoints();
    if (state.picked) chooseBeat(typicalBeat(BEATS.filter(isPicked)));
  };
  pickButtons.set(button, [codes, code]);
  return button;
}

function drawPoints() {
  for (const [button, pick] of pickButtons) {
    if (button.isConnected) button.ariaPressed = String(isThePick(...pick));
    else pickButtons.delete(button);
  }
  byId("reset").disabled = !state.picked && !pointPlots.some((points) => points.zoom);
  for (const points of pointPlots) points.draw(colouring);
}

function chooseBeat(beat) {
  if (beat < 0) return;
  state.beat = beat;
  for (const points of pointPlots) points.mark();
  drawBeat();
}

// To the next beat that is picked out, forwards or backwards.
function step(direction) {
  let beat = state.beat + direction;
  while (beat >= 0 && beat < COUNT && !isPicked(beat)) beat += direction;
  if (beat < COUNT) chooseBeat(beat);
}

function chooseColouring() {
  colouring = COLOURINGS[byId("colour").value][1]();
  const button = ({ code, count, name, colour }) =>
    pickButton(colouring.codes, code, dot(colour), colouring.codes === clusters ? name : `${name}: ${whole(count)}`);
  const groups = colouring.groups?.filter(({ count }) => count).slice(0, LEGEND_GROUPS);
  byId("legend").replaceChildren(...(colouring.key ?? groups.map(button)));
  drawPoints();
}

function drawLead() {
  state.lead = Number(byId("lead").value);
  for (const place of document.querySelectorAll(".lead")) place.textContent = DATA.leads[state.lead];
  drawCards();
  drawShapes();
  drawBeat();
}

function describeRecord() {
  const { band, window: windowMs } = DATA.basis;
  const typical = quantile(intervals, 0.5);
  const lengthS = DATA.span[1] - DATA.span[0];
  const length =
    lengthS < 180
      ? `${short(lengthS)} s`
      : lengthS < 7200
        ? `${short(lengthS / 60)} min`
        : `${short(lengthS / 3600)} h`;
  byId("about").textContent = [
    `${plural(COUNT, "beat")} in ${length}`,
    ...(typical > 0 ? [`median rate ${Math.round(60 / typical)} a minute`] : []),
    plural(DATA.clusters.count, "cluster"),
    `${plural(DATA.allLeads, "lead")} at ${plainTick(DATA.fs)} Hz`,
  ].join(" · ");
  byId("settings").textContent =
    `Beats were ${DATA.labels.length ? "placed by the annotations, whose labels shaped nothing" : "not labelled"}. ` +
    `Band ${band[0]}–${band[1]} Hz, window ${windowMs} ms, sorted by ${DATA.method}.`;
  Object.assign(byId("thinning"), { textContent: DATA.thinning, hidden: !DATA.thinning || !COUNT });
  byId("empty").hidden = COUNT > 0;
}

function addControls() {
  const fill = (id, options) => byId(id).append(...options.map(([value, name]) => new Option(name, value)));
  const colourings = Object.entries(COLOURINGS).filter(([key]) => key !== "label" || DATA.labels.length);
  fill(
    "colour",
    colourings.map(([key, [name]]) => [key, name]),
  );
  fill("lead", [...DATA.leads.entries()]);
  for (const id of ["across", "up"])
    fill(
      id,
      weights.map((_, at) => [at, at + 1]),
    );
  byId("up").value = Math.min(1, weights.length - 1);
  tally(kinds, DATA.kinds.length).forEach((count, kind) => {
    const share = element("span", { className: "quiet" }, `${DATA.kinds[kind]} ${percent(count / COUNT)}`);
    const number = element("b", { style: `color: ${KIND_COLOURS[kind]}` }, whole(count));
    byId("counts").append(Object.assign(pickButton(kinds, kind, number, share), { disabled: !count }));
  });
  const panel = (title) =>
    element("div", {}, element("p", { className: "quiet" }, title), element("div", { className: "plot" }));
  byId("rebuilt").append(...weights.slice(0, REBUILT).map((_, at) => panel(`Mean + ${plural(at + 1, "component")}`)));
  byId("shapes").append(...weights.map((_, at) => panel(`Shape ${at + 1}: ${percent(DATA.basis.explained[at])}`)));
  addCards(FIRST_CARDS);
}

function listen() {
  const events = { onBeat: chooseBeat, onZoom: drawPoints };
  pointPlots = [new Points(byId("timeline"), timelineView, events), new Points(byId("weights"), weightsView, events)];
  byId("colour").onchange = chooseColouring;
  byId("lead").onchange = drawLead;
  byId("across").onchange = byId("up").onchange = () => {
    pointPlots[1].zoom = null;
    drawPoints();
  };
  byId("reset").onclick = () => {
    state.picked = null;
    for (const points of pointPlots) points.zoom = null;
    drawPoints();
  };
  byId("more").onclick = () => {
    addCards(members.length);
    drawCards();
  };
  byId("previous").onclick = () => step(-1);
  byId("next").onclick = () => step(1);
  byId("strip").onclick = (event) => {
    const [time] = stripPlot.valuesAt(event.offsetX, 0);
    const gaps = times.map((each) => Math.abs(each - time));
    chooseBeat(gaps.indexOf(extent(gaps)[0]));
  };
  document.onkeydown = (event) => {
    const direction = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (direction && event.target.tagName !== "SELECT" && !event.altKey) step(direction);
  };
}

describeRecord();
if (COUNT) {
  const main = document.querySelector("main");
  main.hidden = false;
  addControls();
  listen();
  // The page opens on a typical beat of the largest cluster that is not dominant, if there is one.
  state.beat = typicalBeat(members[clusterKinds.indexOf(OTHER)] ?? members[0]);
  let width = 0;
  const drawAll = () => {
    if (width === main.clientWidth) return;
    width = main.clientWidth;
    chooseColouring();
    drawScree();
    drawLead();
  };
  drawAll();
  new ResizeObserver(() => requestAnimationFrame(drawAll)).observe(main);
}
