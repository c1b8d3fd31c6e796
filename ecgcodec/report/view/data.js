// Where samples come from, and what is being shown. Text from a record is only ever set as text, never as markup.

const byId = (id) => document.getElementById(id);
const START = JSON.parse(byId("data").textContent);
const IS_SAVED = "saved" in START;

const state = {
  number: START.number, // The record's place in the list.
  record: null,
  startS: 0,
  window: null,
  worst: null,
  rates: [],
};

// A saved page holds one answer of each kind, which covers its whole stretch.
async function ask(kind, parameters = {}) {
  if (IS_SAVED) return START.saved[kind];
  const query = new URLSearchParams({ token: new URLSearchParams(location.search).get("token"), ...parameters });
  const response = await fetch(`${kind}?${query}`).catch(() => {
    throw new Error("The viewer has stopped. Run ecgcodec view again.");
  });
  const answer = await response.json();
  if (answer.error) throw new Error(answer.error);
  return answer;
}

function floatsOf(base64) {
  if (!base64) return null;
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new Float32Array(bytes.buffer);
}

function decoded(answer) {
  answer.traces ??= answer.leads.map(({ fs, values, original, error }) => ({
    fs, values: floatsOf(values), original: floatsOf(original), error: floatsOf(error),
  }));
  return answer;
}

function filled(node, attributes, text) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

const element = (name, attributes, text = "") => filled(document.createElement(name), attributes, text);
const shape = (name, attributes, text = "") =>
  filled(document.createElementNS(byId("paper").namespaceURI, name), attributes, text);
const clamp = (value, low, high) => Math.max(low, Math.min(value, high));
const rounded = (value) => Number(value.toPrecision(3)).toLocaleString("en");

function clock(seconds) {
  const tenths = Math.round(seconds * 10);
  const [hours, minutes, rest] = [Math.floor(tenths / 36000), Math.floor(tenths / 600) % 60, (tenths % 600) / 10];
  const padded = (value) => (value < 10 ? "0" : "") + value;
  return (hours ? `${hours}:${padded(minutes)}` : minutes) + `:${padded(rest)}`;
}
