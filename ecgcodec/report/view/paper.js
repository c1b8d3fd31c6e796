// ECG paper, in millimetres. A layout is a list of panels, each one lead for a stretch of time.

const PIXELS_PER_MM = 96 / 25.4;
const MARGIN = 10; // For the calibration pulse.
const FULL_WIDTH = 250;
const HEADING = 10; // For times and annotations.
const GRID = [["I", "aVR", "V1", "V4"], ["II", "aVL", "V2", "V5"], ["III", "aVF", "V3", "V6"]];
const ROWS_A_PAGE = 4;
const UNSCALED_HEIGHT = 18; // Of a signal that is no voltage.

const speed = () => Number(byId("speed").value);
const gain = () => Number(byId("gain").value);
const leadNamed = (name) => state.record.leads.findIndex((lead) => lead.standard === name && lead.is_voltage);
const hasTwelveLeads = () => GRID.flat().every((name) => leadNamed(name) >= 0);
const roomInMm = () => byId("sheet").clientWidth / PIXELS_PER_MM - MARGIN;

// `lines` are the stretches of time that follow each other down the page. Panels are timed from the page's start.
function layout() {
  const isGrid = byId("layout").value === "grid";
  const width = isGrid ? FULL_WIDTH : clamp(Math.floor(roomInMm() / 12.5) * 12.5, 25, FULL_WIDTH);
  const lineS = width / speed();
  const all = state.record.leads.map((_, lead) => lead);
  const inGrid = isGrid ? GRID.map((row) => row.map(leadNamed)) : [];
  const strips = isGrid ? [leadNamed("II"), ...all.filter((lead) => !inGrid.flat().includes(lead))] : all;
  const rows = [...inGrid, ...strips.map((lead) => [lead])];
  const rowHeight = isGrid ? 35 : rows.length > 6 ? 20 : 30;
  const [first, last] = state.record.span_s;
  const count = clamp(Math.floor(ROWS_A_PAGE / rows.length), 1, Math.ceil((last - first) / lineS));
  const height = HEADING + rows.length * rowHeight;
  const lines = Array.from({ length: count }, (_, line) => ({ fromS: line * lineS, top: line * height }));
  const panels = lines.flatMap((line) => rows.flatMap((row, down) => row.map((lead, across) => ({
    lead,
    fromS: line.fromS + (across * lineS) / row.length,
    seconds: lineS / row.length,
    left: MARGIN + (across * width) / row.length,
    top: line.top + HEADING + down * rowHeight,
    height: rowHeight,
    zero: line.top + HEADING + down * rowHeight + 5 * Math.round((0.6 * rowHeight) / 5),
  }))));
  return { width: MARGIN + width, height: count * height, lineS, seconds: count * lineS, lines, panels };
}

function sampleRange(trace, fromS, toS) {
  const place = (timeS) => (timeS - state.window.start_s) * trace.fs;
  return [Math.max(0, Math.ceil(place(fromS) - 1e-6)), Math.min(trace.values.length, Math.floor(place(toS) + 1e-6) + 1)];
}

// A voltage is drawn at the paper's gain about its median, and any other signal is fitted to its row.
function scaleOf(panel) {
  const trace = state.window.traces[panel.lead];
  const fromS = state.startS + panel.fromS;
  const sorted = trace.values.slice(...sampleRange(trace, fromS, fromS + panel.seconds)).filter(Number.isFinite).sort();
  if (state.record.leads[panel.lead].is_voltage) return { centre: sorted[sorted.length >> 1] ?? 0, mm: gain() };
  const [low, high] = [sorted[0] ?? 0, sorted.at(-1) ?? 0];
  return { centre: low + 0.4 * (high - low), mm: UNSCALED_HEIGHT / (high - low || 1), low, high };
}

const xOf = (panel, timeS) => panel.left + (timeS - state.startS - panel.fromS) * speed();

function curve(panel, trace, values, [fromS, toS], yOf, kind) {
  const [first, end] = sampleRange(trace, fromS, toS);
  let d = "";
  for (let at = first; at < end; at++) {
    if (!Number.isFinite(values[at])) continue;
    const x = xOf(panel, state.window.start_s + at / trace.fs);
    d += `${at > first && Number.isFinite(values[at - 1]) ? "L" : "M"}${x.toFixed(3)} ${yOf(values[at]).toFixed(3)}`;
  }
  return shape("path", { d, class: kind });
}

function invalidRuns(trace, [fromS, toS]) {
  const [first, end] = sampleRange(trace, fromS, toS);
  const runs = [];
  for (let at = first; at < end; at++) {
    if (Number.isFinite(trace.values[at])) continue;
    const timeS = state.window.start_s + at / trace.fs;
    if (at > first && !Number.isFinite(trace.values[at - 1])) runs.at(-1)[1] = timeS;
    else runs.push([timeS, timeS]);
  }
  return runs;
}

function shaded(panel, [fromS, toS], kind) {
  const [x, width] = [xOf(panel, fromS), Math.max((toS - fromS) * speed(), 0.3)];
  const area = shape("rect", { x, y: panel.top + 1, width, height: panel.height - 2, class: kind });
  return width < 14 ? [area] : [area, shape("text", { x: x + 1, y: panel.top + panel.height - 2, class: kind }, kind)];
}

function drawPanel(panel, magnified) {
  const [lead, trace] = [state.record.leads[panel.lead], state.window.traces[panel.lead]];
  const span = [state.startS + panel.fromS, state.startS + panel.fromS + panel.seconds];
  const scale = (panel.scale = scaleOf(panel));
  const yOf = (value) => panel.zero - (value - scale.centre) * scale.mm;
  const estimates = lead.estimates.map(([fromS, toS]) => [Math.max(fromS, span[0]), Math.min(toS, span[1])])
    .filter(([fromS, toS]) => fromS < toS);
  const group = shape("g", { "data-lead": lead.name });
  for (const run of invalidRuns(trace, span)) group.append(...shaded(panel, run, "invalid"));
  for (const run of estimates) group.append(...shaded(panel, run, "estimate"));
  const label = shape("text", { x: panel.left + 1, y: panel.top + 5 });
  const range = lead.is_voltage ? "" : ` ${rounded(scale.low)} to ${rounded(scale.high)} ${lead.unit || "(no unit)"}`;
  label.append(shape("tspan", { class: "lead" }, lead.name), lead.is_derived ? " derived" : range);
  group.append(label);
  if (trace.original) {
    const errorY = (value) => panel.top + panel.height - 5 - value * scale.mm * magnified;
    group.append(curve(panel, trace, trace.original, span, yOf, "original"));
    group.append(curve(panel, trace, trace.error, span, errorY, "error"));
  }
  group.append(curve(panel, trace, trace.values, span, yOf, "trace"));
  for (const run of estimates) group.append(curve(panel, trace, trace.values, run, yOf, "trace estimate"));
  if (panel.left > MARGIN) group.append(shape("path", { d: `M${panel.left} ${panel.zero - 3}v6`, class: "pulse" }));
  else if (lead.is_voltage) group.append(shape("path", { d: `M1 ${panel.zero}h1.5v${-gain()}h5v${gain()}h1.5`, class: "pulse" }));
  if (state.worst?.lead === panel.lead && span[0] <= state.worst.time_s && state.worst.time_s < span[1]) {
    const value = trace.values[sampleRange(trace, state.worst.time_s, span[1])[0]];
    group.append(shape("circle", { cx: xOf(panel, state.worst.time_s), cy: yOf(value || 0), r: 2.5, class: "worst" }));
  }
  return group;
}

function drawHeading(line, page) {
  const fromS = state.startS + line.fromS;
  const group = shape("g", {});
  group.append(shape("text", { x: 0.5, y: line.top + 3.5 }, clock(fromS)));
  const reach = [MARGIN, MARGIN]; // Where the latest label ends, in each of two rows.
  for (const [timeS, text, isEvent] of state.window.annotations) {
    if (timeS < fromS || timeS >= fromS + page.lineS) continue;
    const x = xOf({ left: MARGIN, fromS: line.fromS }, timeS);
    const row = x - 1 < reach[0] && reach[1] < reach[0] ? 1 : Number(text.length > 2);
    reach[row] = x - 1 + 1.7 * text.length;
    group.append(shape("path", { d: `M${x} ${line.top + 8.5}v1.5`, class: "tick" }));
    group.append(shape("text", { x: x - 1, y: line.top + 7.5 - 3.7 * row, class: isEvent ? "event" : "beat" }, text));
  }
  return group;
}

function gridLines(page, step, kind) {
  let d = "";
  for (let x = 0; x <= page.width; x += step) d += `M${x} 0V${page.height}`;
  for (let y = 0; y <= page.height; y += step) d += `M0 ${y}H${page.width}`;
  return shape("path", { d, class: kind });
}

function largestErrorMv(page) {
  let largest = -1;
  state.window.traces.forEach((trace, lead) => {
    if (!trace.error || !state.record.leads[lead].is_voltage) return;
    for (const value of trace.error.subarray(...sampleRange(trace, state.startS, state.startS + page.seconds))) {
      if (Math.abs(value) > largest) largest = Math.abs(value);
    }
  });
  return largest;
}

function drawPaper(page) {
  const largest = largestErrorMv(page);
  const magnified = 0 <= largest && largest <= 0.06 ? 10 : 1;
  const paper = filled(byId("paper"), {
    viewBox: `0 0 ${page.width} ${page.height}`, width: `${page.width}mm`, height: `${page.height}mm`,
  }, "");
  paper.append(gridLines(page, 1, "fine"), gridLines(page, 5, "bold"));
  paper.append(...page.lines.map((line) => drawHeading(line, page))); // Under the traces, so that it hides no peak.
  paper.append(...page.panels.map((panel) => drawPanel(panel, magnified)), shape("g", { id: "measure" }));
  const legend = [["", `${speed()} mm/s, ${gain()} mm/mV, no filter`], ["", state.window.clock?.replace("T", " ")]];
  if (state.window.traces.some((trace) => trace.original)) {
    const most = largest < 0 ? "" : `, at most ${rounded(1000 * largest)} µV on this page`;
    legend.push(["original", "━ original"], ["error", `━ error${magnified > 1 ? ` × ${magnified}` : ""}${most}`]);
  }
  if (state.record.leads.some((lead) => lead.estimates.length)) legend.push(["estimate", "━ estimated, not measured"]);
  byId("legend").replaceChildren(...legend.filter(([, text]) => text).map(([kind, text]) => element("span", { class: kind }, text)));
}

// Calipers between two points of the paper. Height is read on the scale of the panel in which the drag began.
function drawCalipers(page, from, to) {
  const panel = page.panels.findLast(({ left, top }) => left <= Math.max(from.x, MARGIN) && top <= Math.max(from.y, HEADING));
  const lead = state.record.leads[panel.lead];
  const [ms, rise] = [(1000 * Math.abs(to.x - from.x)) / speed(), (from.y - to.y) / panel.scale.mm];
  const rate = ms >= 200 ? ` (${Math.round(60000 / ms)}/min)` : "";
  const text = `${Math.round(ms)} ms${rate}, ${lead.is_voltage ? `${rise.toFixed(2)} mV` : `${rounded(rise)} ${lead.unit}`}`;
  const top = Math.max(Math.min(from.y, to.y) - 6, 5);
  const bottom = Math.max(from.y, to.y) + 6;
  const d = `M${from.x} ${top}V${bottom}M${to.x} ${top}V${bottom}M${from.x} ${from.y}H${to.x}M${to.x - 1.5} ${to.y}h3`;
  const x = clamp((from.x + to.x) / 2, 25, page.width - 25);
  byId("measure").replaceChildren(
    shape("path", { d, class: "caliper" }), shape("text", { x, y: top - 1, "text-anchor": "middle", class: "caliper" }, text),
  );
  byId("reading").textContent = text;
}
