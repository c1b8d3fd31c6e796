// The page's data, and what the viewer has chosen. Text from the record is only ever set as text, never as markup.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
byId("data").remove();

function bytesOf(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

const column = (name, Type) => new Type(bytesOf(DATA.columns[name]).buffer);
const times = column("times", Float64Array);
const intervals = column("intervals", Float32Array);
const distances = column("distances", Float32Array);
const residuals = column("residuals", Float32Array);
const clusters = column("clusters", Uint16Array);
const kinds = column("kinds", Uint8Array);
const labels = column("labels", Uint8Array);
const allWeights = column("weights", Float32Array);
const COUNT = times.length;
const weights = DATA.basis.shapes.map((_, at) => allWeights.subarray(at * COUNT, (at + 1) * COUNT));
const BEATS = Array.from(times.keys());
const OFFSETS_MS = DATA.basis.mean[0].map((_, at, all) => DATA.basis.window * (at / (all.length - 1) - 0.5));
const UNIT = DATA.microvolts ? "µV" : "units";

// `picked` is null, or {codes, code}: the beats whose entry in the column `codes` is `code`.
const state = { beat: 0, lead: 0, picked: null };
const isPicked = (beat) => !state.picked || state.picked.codes[beat] === state.picked.code;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const whole = (count) => count.toLocaleString("en-US");
const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const short = (value) => (Number.isFinite(value) ? String(Number(value.toPrecision(3))) : "unknown");
const percent = (share) => (share > 0 && share < 0.001 ? "<0.1%" : `${(100 * share).toFixed(1)}%`);

function clock(seconds, decimals = 0) {
  const rounded = Number(seconds.toFixed(decimals));
  const rest = (rounded % 60).toFixed(decimals).padStart(decimals ? decimals + 3 : 2, "0");
  const minutes = Math.floor(rounded / 60);
  if (DATA.span[1] < 3600) return `${minutes}:${rest}`;
  return `${Math.floor(minutes / 60)}:${String(minutes % 60).padStart(2, "0")}:${rest}`;
}

function quantile(values, share) {
  const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
  return sorted[Math.round(share * (sorted.length - 1))] ?? NaN;
}

function extent(...lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return low <= high ? [low, high] : [0, 0];
}

function tally(codes, size) {
  const counts = new Array(size).fill(0);
  for (const code of codes) counts[code]++;
  return counts;
}

// The codes that some beats have in a column, with their counts, commonest first.
function commonest(codes, beats, size) {
  const counts = tally(
    beats.map((beat) => codes[beat]),
    size,
  );
  return [...counts.entries()].filter(([, count]) => count).sort((one, other) => other[1] - one[1]);
}

const [DOMINANT, OTHER] = ["dominant", "other"].map((kind) => DATA.kinds.indexOf(kind));
const members = Array.from({ length: DATA.clusters.count }, () => []);
for (const beat of BEATS) members[clusters[beat]].push(beat);
const clusterKinds = members.map((beats) => commonest(kinds, beats, DATA.kinds.length)[0][0]);
const dominantShape = () => DATA.clusters.means[clusterKinds.indexOf(DOMINANT)]?.[state.lead] ?? [];

const INVALID = -(2 ** 31);

// The inverse of `_piece` in explorer_strips.py.
async function unpack(base64) {
  const stream = new Response(bytesOf(base64)).body.pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = planes.length / 4;
  const values = new Int32Array(size);
  for (let at = 0, value = 0; at < size; at++) {
    const code = planes[at] | (planes[size + at] << 8) | (planes[2 * size + at] << 16) | (planes[3 * size + at] << 24);
    values[at] = value = (value + ((code >>> 1) ^ -(code & 1))) | 0;
  }
  return values;
}

// Each lead between two times, NaN where it is invalid or not on this page, and the time of each sample.
async function stretch(startS, endS) {
  const { rate, step, pieces } = DATA.strips;
  const first = Math.floor(startS * rate);
  const end = Math.ceil(endS * rate);
  const leads = DATA.leads.map(() => new Float64Array(end - first).fill(NaN));
  for (const [start, length, base64] of pieces.filter(([start, length]) => start < end && start + length > first)) {
    const values = await unpack(base64);
    leads.forEach((lead, row) => {
      for (let at = Math.max(first, start); at < Math.min(end, start + length); at++) {
        const value = values[row * length + at - start];
        if (value !== INVALID) lead[at - first] = value * step;
      }
    });
  }
  return { leads, times: leads[0].map((_, at) => (first + at) / rate) };
}

// The analysis's own filter, forwards and backwards. Gaps are held at the last value meanwhile.
function bandPassed(lead) {
  let held = lead.find(Number.isFinite);
  const values = lead.map((value) => (held = Number.isFinite(value) ? value : held));
  for (let pass = 0; pass < 2; pass++) {
    for (const [b0, b1, b2, , a1, a2] of DATA.strips.filter) {
      const start = values[0];
      const settled = (start * (b0 + b1 + b2)) / (1 + a1 + a2);
      for (let at = 0, z1 = 0, z2 = 0; at < values.length; at++) {
        const x = values[at] - start;
        const y = b0 * x + z1;
        z1 = b1 * x - a1 * y + z2;
        z2 = b2 * x - a2 * y;
        values[at] = y + settled;
      }
    }
    values.reverse();
  }
  return values.map((value, at) => (Number.isFinite(lead[at]) ? value : NaN));
}
