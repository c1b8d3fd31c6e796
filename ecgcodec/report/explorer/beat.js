// The chosen beat: in its strip, beside the mean, and rebuilt from its weights.

const PX_PER_MM = 4;
const MM_PER_S = 25;
const GAINS_MM_PER_MV = [20, 10, 5, 2.5, 1];
const STRIP_LEADS = 3;
const FILTER_MARGIN_S = 10;
const REBUILT = 4;

let stripPlot = null;

// The chosen lead and those after it.
function stripLeads() {
  const first = Math.max(0, Math.min(state.lead, DATA.leads.length - STRIP_LEADS));
  return [...DATA.leads.keys()].slice(first, first + STRIP_LEADS);
}

function drawPaper(plot) {
  const [width, height] = [plot.right - plot.left, plot.bottom - plot.top];
  for (const [step, colour] of [
    [PX_PER_MM, "#fdf0ee"],
    [5 * PX_PER_MM, "#f3c6c2"],
  ]) {
    for (let x = 0; x < width; x += step) plot.rectangle(plot.left + x, plot.top, 1, height, colour);
    for (let y = 0; y <= height; y += step) plot.rectangle(plot.left, plot.top + y, width, 1, colour);
  }
}

function markBeats(plot) {
  for (const beat of BEATS.filter((each) => times[each] > plot.xRange[0] && times[each] < plot.xRange[1])) {
    const words = `${clusters[beat] + 1} ${DATA.labels[labels[beat]] ?? ""}`.trim();
    plot.text(words, plot.x(times[beat]), 9, { colour: clusterColour(clusters[beat]) });
  }
  for (const pauseS of DATA.pauses) {
    plot.rectangle(plot.x(pauseS) - 1, plot.top, 2, plot.bottom - plot.top, QUIET);
    plot.text("recording paused", plot.x(pauseS) + 4, plot.bottom - 10, { align: "left" });
  }
}

// Draws ECG paper at a standard gain, the highest at which the leads fit, and returns its scale in words.
function drawStrip(wave) {
  const holder = byId("strip");
  const seconds = holder.clientWidth / (PX_PER_MM * MM_PER_S);
  const startS = Math.max(DATA.span[0], Math.min(times[state.beat] - seconds / 2, DATA.span[1] - seconds));
  const heightMm = (holder.clientHeight - 39) / PX_PER_MM;
  const plot = (stripPlot = new Plot(holder, [startS, startS + seconds], [0, heightMm], [0, 18, 0, 21]));
  drawPaper(plot);
  const windowPx = (DATA.basis.window / 1000) * MM_PER_S * PX_PER_MM;
  plot.rectangle(plot.x(times[state.beat]) - windowPx / 2, 0, windowPx, plot.bottom, "#0b6bcb1c");
  markBeats(plot);
  for (const second of ticks(plot.xRange, seconds, [1])[0]) {
    if (plot.x(second) > 24 && plot.x(second) < plot.right - 24)
      plot.text(clock(second), plot.x(second), plot.bottom + 12);
  }
  const inView = (_, at) => wave.times[at] >= startS && wave.times[at] <= startS + seconds;
  const rows = stripLeads().map((lead) => ({ lead, range: extent(wave.leads[lead].filter(inView)) }));
  const total = rows.reduce((sum, { range }) => sum + range[1] - range[0], 0);
  const gain = GAINS_MM_PER_MV.find((each) => (each * total) / 1000 < heightMm * (each > 10 ? 0.5 : 1)) ?? 1;
  const mmPerUnit = DATA.microvolts ? gain / 1000 : (0.8 * heightMm) / (total || 1);
  const gapMm = (heightMm - total * mmPerUnit) / rows.length;
  let topMm = heightMm - gapMm / 2;
  for (const { lead, range } of rows) {
    plot.line(
      wave.times,
      wave.leads[lead].map((value) => topMm + (value - range[1]) * mmPerUnit),
      INK,
      1.2,
    );
    const [name, y] = [DATA.leads[lead].slice(0, 24), Math.max(plot.top, plot.y(topMm + gapMm / 2)) + 3];
    plot.rectangle(2, y, plot.pen.measureText(name).width + 8, 16, "#ffffffe0");
    plot.text(name, 6, y + 8, { align: "left", colour: INK });
    topMm -= (range[1] - range[0]) * mmPerUnit + gapMm;
  }
  if (!wave.leads.some((lead) => lead.filter(inView).some(Number.isFinite))) {
    plot.text("This page holds no waveform for this stretch.", plot.right / 2, plot.bottom / 2, { colour: INK });
  }
  return `${MM_PER_S} mm/s${DATA.microvolts ? `, ${gain} mm/mV` : ""}`;
}

function rebuiltBeat(components) {
  const added = (at) => (sum, each, component) => sum + each[state.beat] * DATA.basis.shapes[component][state.lead][at];
  return DATA.basis.mean[state.lead].map((mean, at) => weights.slice(0, components).reduce(added(at), mean));
}

function drawRebuilt(xs, ys) {
  const versions = weights.slice(0, REBUILT).map((_, at) => rebuiltBeat(at + 1));
  const range = padded(extent(ys, ...versions));
  byId("rebuilt")
    .querySelectorAll(".plot")
    .forEach((holder, at) => {
      beatPlot(holder, range).line(xs, ys, INK, 2).line(OFFSETS_MS, versions[at], ORANGE);
    });
}

function describeBeat(scale) {
  const { beat } = state;
  const label = DATA.labels.length ? `, labelled ${labelName(labels[beat])}` : "";
  const place = `Beat ${whole(beat + 1)} at ${clock(times[beat], 2)}`;
  byId("chosen").textContent = `${place}: cluster ${clusters[beat] + 1}, ${DATA.kinds[kinds[beat]]}${label}`;
  byId("facts").textContent = [
    ...(Number.isFinite(intervals[beat]) ? [`RR ${Math.round(1000 * intervals[beat])} ms`] : []),
    `distance ${short(distances[beat])} ${UNIT}`,
    `residual ${short(residuals[beat])} ${UNIT}`,
    `grid of ${scale}`,
  ].join(" · ");
}

async function drawBeat() {
  const { beat } = state;
  const reachS = byId("strip").clientWidth / (PX_PER_MM * MM_PER_S) + FILTER_MARGIN_S;
  const wave = await stretch(times[beat] - reachS, times[beat] + reachS);
  if (beat !== state.beat) return;
  describeBeat(drawStrip(wave));
  const offsetsMs = wave.times.map((time) => 1000 * (time - times[beat]));
  const inWindow = (_, at) => Math.abs(offsetsMs[at]) <= DATA.basis.window / 2 + 1000 / DATA.strips.rate;
  const [xs, ys] = [offsetsMs, bandPassed(wave.leads[state.lead])].map((values) => values.filter(inWindow));
  const [mean, dominant] = [DATA.clusters.mean[state.lead], dominantShape()];
  const plot = beatPlot(byId("beat"), padded(extent(ys, mean, dominant)));
  plot.line(OFFSETS_MS, mean, GREY, 3).line(OFFSETS_MS, dominant, BLUE, 1.2).line(xs, ys, INK, 2);
  drawRebuilt(xs, ys);
}
