// The whole record in one strip: heart rate, events, estimates, and the page that is shown.

const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200, 86400, 604800, 2592000];
const [RATE_TOP, RATE_BOTTOM] = [10, 50];

function drawOverview(page) {
  const [firstS, lastS] = state.record.span_s;
  byId("long").hidden = byId("paging").hidden = lastS - firstS <= page.seconds;
  const width = byId("overview").clientWidth;
  const xAt = (timeS) => (width * (timeS - firstS)) / (lastS - firstS);
  const band = (fromS, toS, kind) =>
    shape("rect", { x: xAt(fromS), y: 0, width: Math.max(xAt(toS) - xAt(fromS), 2), height: 66, class: kind });
  const parts = state.record.leads.flatMap((lead) => lead.estimates.map((run) => band(...run, "estimate")));
  const step = TICKS_S.find((seconds) => xAt(firstS + seconds) >= 70) ?? Infinity;
  for (let timeS = Math.ceil(firstS / step) * step; xAt(timeS) < width - 40; timeS += step) {
    parts.push(shape("text", { x: xAt(timeS), y: 63 }, `╷${clock(timeS)}`));
  }
  parts.push(shape("path", { d: state.record.events_s.map((timeS) => `M${xAt(timeS)} 0v6`).join(""), class: "event" }));
  const rates = state.rates.map(([, rate]) => rate).filter(Boolean);
  if (rates.length) {
    const [low, high] = [Math.min(...rates), Math.max(...rates)];
    const yAt = (rate) => (RATE_TOP + RATE_BOTTOM) / 2 - ((rate - (low + high) / 2) * (RATE_BOTTOM - RATE_TOP)) / Math.max(high - low, 40);
    const d = state.rates.map(([timeS, rate], at) => (rate ? `${state.rates[at - 1]?.[1] ? "L" : "M"}${xAt(timeS)} ${yAt(rate)}h0` : ""));
    parts.push(shape("path", { d: d.join(""), class: "rate" }));
    parts.push(shape("text", { x: width - 4, y: 19, "text-anchor": "end" }, `Detected heart rate ${low} to ${high}/min`));
  }
  parts.push(band(state.startS, Math.min(state.startS + page.seconds, lastS), "shown"));
  byId("overview").replaceChildren(...parts);
}
