// The controls. An answer that arrives after the user has moved on is dropped.

let page = null;
let listed = { records: [] };
const latest = { list: 0, record: 0, window: 0 };

function report(error) {
  byId("problem").textContent = error?.message ?? "";
  byId("problem").hidden = !error;
}

async function showList() {
  const turn = ++latest.list;
  const answer = await ask("records", { search: byId("search").value, near: state.number });
  if (turn !== latest.list) return;
  listed = answer;
  byId("records").hidden = byId("list-keys").hidden = listed.total < 2;
  const [found, total] = [listed.found, listed.total].map((count) => count.toLocaleString("en"));
  const cut = listed.records.length < listed.found ? `, ${listed.records.length} listed` : "";
  byId("count").textContent = `${listed.found < listed.total ? `${found} of ` : ""}${total} records${cut}`;
  byId("list").replaceChildren(...listed.records.map(([number, name]) => {
    const button = element("button", { "aria-current": number === state.number }, name);
    button.onclick = () => showRecord(number);
    return button;
  }));
  byId("list").querySelector('[aria-current="true"]')?.scrollIntoView({ block: "nearest", inline: "nearest" });
}

function describe(record) {
  const leads = record.leads.filter((lead) => !lead.is_derived).length;
  const length = clock(record.span_s[1] - record.span_s[0]);
  document.title = byId("name").textContent = record.name;
  byId("about").textContent = `${leads} signal${leads > 1 ? "s" : ""}, ${rounded(record.fs)} Hz, ${length}`;
  byId("marks").replaceChildren(...record.marks.map(([kind, text]) => element("span", { class: kind }, text)));
  byId("comments").textContent = record.comments.join("\n");
  byId("details").hidden = !record.comments.length;
  byId("worst").hidden = !record.has_original;
  byId("scan").hidden = record.is_short;
  byId("record").hidden = false;
  byId("layout").hidden = !hasTwelveLeads();
  byId("layout").value = hasTwelveLeads() ? byId("layout").dataset.chosen ?? (roomInMm() >= 150 ? "grid" : "strips") : "strips";
  report(record.problems.length ? new Error(record.problems.join(" ")) : null);
}

async function showRecord(number, startS = null) {
  const turn = ++latest.record;
  Object.assign(state, { number, record: null, worst: null, rates: [] });
  latest.window++;
  showList();
  const record = await ask("record", { number }).catch((error) => ({ error }));
  if (turn !== latest.record) return;
  if (record.error) {
    byId("record").hidden = true;
    for (const id of ["name", "about", "marks"]) byId(id).replaceChildren();
    throw record.error;
  }
  describe((state.record = record));
  await (startS === null && record.has_original && record.is_short ? showWorst() : showTime(startS ?? 0));
  if (turn === latest.record && record.is_short) await scan();
}

async function showTime(startS) {
  if (!state.record) return;
  const [turn, next, [firstS, lastS]] = [++latest.window, layout(), state.record.span_s];
  state.wantedS = startS = clamp(startS, firstS, lastS - next.seconds);
  const answer = await ask("window", { number: state.number, start_s: startS, seconds: next.seconds }).catch((error) => {
    if (turn === latest.window) byId("paper").replaceChildren(); // Or the last page would pass for this one.
    throw error;
  });
  if (turn !== latest.window) return;
  Object.assign(state, { startS, window: decoded(answer) });
  drawPaper((page = next));
  drawOverview(page);
  byId("time").value = clock(startS);
  byId("reading").textContent = "";
  byId("back").disabled = startS <= firstS;
  byId("forward").disabled = startS >= lastS - page.seconds;
}

async function showWorst() {
  const turn = latest.record;
  if (!state.record?.has_original) return;
  byId("reading").textContent = "Comparing the whole record…";
  const worst = state.worst ?? (await ask("worst", { number: state.number }));
  if (turn !== latest.record) return;
  state.worst = worst.lead === null ? null : worst;
  // The grid shows a quarter of the page of most leads, so the page starts where that quarter holds the error.
  const panelOf = () => layout().panels.find(({ lead }) => lead === worst.lead) ?? { fromS: 0, seconds: 0 };
  const startOf = (panel) => Math.round(worst.time_s - panel.fromS - panel.seconds / 2);
  await showTime(startOf(panelOf()));
  if (state.worst && !byId("paper").querySelector(".worst")) {
    byId("layout").value = "strips";
    await showTime(startOf(panelOf()));
  }
  if (turn === latest.record) byId("reading").textContent = worst.text;
}

async function scan() {
  const turn = latest.record;
  byId("scan").hidden = true;
  for (let startS = state.record.span_s[0]; startS !== null; ) {
    const answer = await ask("rates", { number: state.number, start_s: startS });
    if (turn !== latest.record) return;
    state.rates.push(...answer.rates);
    startS = answer.next_s;
    drawOverview(page);
  }
}

function stepRecord(step) {
  const next = listed.records[listed.records.findIndex(([number]) => number === state.number) + step];
  if (next) showRecord(next[0]);
}

function stepEvent(step) {
  const { events_s: events } = state.record;
  const timeS = step > 0 ? events.find((at) => at >= state.startS + page.seconds) : events.findLast((at) => at < state.startS);
  if (timeS !== undefined) showTime(Math.floor(timeS - Math.min(2, page.seconds / 4)));
}

const turnPage = (step, isSmall) => showTime(state.wantedS + step * (isSmall ? 1 : page.seconds));
const KEYS = {
  arrowright: (event) => turnPage(1, event.shiftKey),
  arrowleft: (event) => turnPage(-1, event.shiftKey),
  pagedown: () => turnPage(1),
  pageup: () => turnPage(-1),
  home: () => showTime(0),
  end: () => showTime(Infinity),
  n: () => stepEvent(1),
  p: () => stepEvent(-1),
  j: () => stepRecord(1),
  k: () => stepRecord(-1),
  w: showWorst,
  "/": () => byId("search").focus(),
  escape: () => showTime(state.startS),
};

addEventListener("keydown", (event) => {
  const action = KEYS[event.key.toLowerCase()];
  if (!action || event.target.matches("input") || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  if (state.record || "jk/".includes(event.key)) action(event);
});
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  report(event.reason);
});
addEventListener("resize", () => state.record && page && (layout().width === page.width ? drawOverview(page) : showTime(state.startS)));

byId("search").oninput = showList;
byId("search").onkeydown = (event) => {
  if (event.key === "Enter" && listed.records.length) showRecord(listed.records[0][0]);
  if (event.key === "Enter" || event.key === "Escape") event.target.blur();
};
byId("back").onclick = () => turnPage(-1);
byId("forward").onclick = () => turnPage(1);
byId("time").onchange = ({ target }) => {
  const seconds = target.value.split(":").reduce((total, part) => 60 * total + Number(part.replace(",", ".")), 0);
  showTime(Number.isFinite(seconds) ? seconds : state.startS);
  target.blur();
};
for (const id of ["layout", "speed", "gain"]) {
  byId(id).onchange = ({ target }) => {
    target.dataset.chosen = target.value;
    showTime(state.startS);
  };
}
byId("worst").onclick = showWorst;
byId("scan").onclick = scan;
byId("print").onclick = () => print();
byId("calipers").onclick = ({ target }) => target.setAttribute("aria-pressed", byId("paper").classList.toggle("measuring"));

// Calls `onMove(from, to)` during a drag, with points as shares of the element's box.
function onDrag(target, onMove) {
  const pointOf = (event) => {
    const box = target.getBoundingClientRect();
    return { x: clamp((event.clientX - box.left) / box.width, 0, 1), y: clamp((event.clientY - box.top) / box.height, 0, 1) };
  };
  target.onpointerdown = (down) => {
    if (down.button || !page || (down.pointerType === "touch" && target.matches("#paper:not(.measuring)"))) return;
    const from = pointOf(down);
    target.setPointerCapture(down.pointerId);
    (target.onpointermove = (event) => onMove(from, pointOf(event)))(down);
    target.onlostpointercapture = () => (target.onpointermove = null);
  };
}

onDrag(byId("paper"), (...points) => drawCalipers(page, ...points.map(({ x, y }) => ({ x: x * page.width, y: y * page.height }))));
onDrag(byId("overview"), (_, { x }) => {
  const [firstS, lastS] = state.record.span_s;
  showTime(Math.round(firstS + x * (lastS - firstS) - page.seconds / 2));
});

showRecord(START.number, START.start_s);
