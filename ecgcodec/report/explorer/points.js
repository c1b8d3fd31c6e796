// The two plots with a point for every beat, and the ways to colour them.

// For each kind of cluster: blues and greens if dominant, warm colours if other, greys if noisy.
const PALETTES = [
  ["#0b6bcb", "#21a8c9", "#1d3b73", "#00875f", "#6f9ff5", "#0f5f5c", "#4fb68a", "#4a52c9"],
  [
    "#d55e00",
    "#b5369a",
    "#d9a400",
    "#a11d21",
    "#7e3fc1",
    "#f0757f",
    "#8c564b",
    "#f29a4a",
    "#e0245e",
    "#b48ae0",
    "#7d6b00",
  ],
  ["#8a7a55", "#6b7480", "#3d434b"],
];
const LABEL_COLOURS = [BLUE, ORANGE, "#00875f", "#b5369a", "#d9a400", "#21a8c9", "#7e3fc1", "#8c564b", "#6b7480"];
const KIND_COLOURS = PALETTES.map(([first]) => first);
const RAMP = ["#0b6bcb", "#1fa187", "#d9a400", "#d55e00", "#a11d21"];
const FADED = [222, 226, 231];
const LABEL_NAMES = {
  N: "normal",
  L: "left bundle branch block",
  R: "right bundle branch block",
  B: "bundle branch block",
  A: "atrial premature",
  a: "aberrated atrial premature",
  J: "junctional premature",
  S: "supraventricular premature",
  V: "ventricular premature",
  r: "R-on-T ventricular",
  F: "fusion",
  e: "atrial escape",
  j: "junctional escape",
  n: "supraventricular escape",
  E: "ventricular escape",
  "/": "paced",
  f: "paced fusion",
  Q: "unclassifiable",
  "?": "not classified",
};
const NEAR_PX = 14;
const LEAST_DRAG_PX = 8;

const rgbOf = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
const cycle = (colours, at) => colours[at % colours.length];
const clusterColours = clusterKinds.map((kind, cluster) =>
  cycle(PALETTES[kind], clusterKinds.slice(0, cluster).filter((each) => each === kind).length),
);
const clusterColour = (cluster) => clusterColours[cluster];
const labelName = (code) => `${DATA.labels[code]} ${LABEL_NAMES[DATA.labels[code]]}`;
const unitShare = (value, [low, high]) => Math.min(1, Math.max(0, (value - low) / (high - low) || 0));

// A colouring has `rgb(beat)`, and either `groups` of the column `codes`, largest first, or a `key` to show.
function grouped(codes, size, name, colourOf) {
  const groups = tally(codes, size).map((count, code) => ({ code, count, name: name(code) }));
  const sorted = [...groups].sort((one, other) => other.count - one.count);
  sorted.forEach((group, rank) => (group.colour = colourOf(group.code, rank)));
  const colours = groups.map((group) => rgbOf(group.colour));
  return { codes, groups: sorted, rgb: (beat) => colours[codes[beat]] };
}

function byDistance() {
  const range = [0, quantile(distances, 0.995)];
  const stops = RAMP.map(rgbOf);
  const rgb = (beat) => {
    const place = unitShare(distances[beat], range) * (stops.length - 1);
    const at = Math.min(Math.floor(place), stops.length - 2);
    return stops[at].map((value, channel) => value + (place - at) * (stops[at + 1][channel] - value));
  };
  const ramp = element("i", { className: "ramp", style: `background: linear-gradient(90deg, ${RAMP})` });
  return { rgb, key: ["0", ramp, `${short(range[1])} ${UNIT} or more`] };
}

function byWeights() {
  const ranges = weights.slice(0, 3).map((each) => [quantile(each, 0.01), quantile(each, 0.99)]);
  const rgb = (beat) => [0, 1, 2].map((at) => (ranges[at] ? 225 * unitShare(weights[at][beat], ranges[at]) : 0));
  return { rgb, key: ["Red, green and blue rise with weights 1, 2 and 3, so like shapes get like colours."] };
}

const COLOURINGS = {
  cluster: ["Cluster", () => grouped(clusters, DATA.clusters.count, (code) => `${code + 1}`, clusterColour)],
  label: ["Label", () => grouped(labels, DATA.labels.length, labelName, (_, rank) => cycle(LABEL_COLOURS, rank))],
  kind: [
    "Kind",
    () =>
      grouped(
        kinds,
        DATA.kinds.length,
        (code) => DATA.kinds[code],
        (code) => KIND_COLOURS[code],
      ),
  ],
  distance: ["Distance", byDistance],
  weights: ["Weights as RGB", byWeights],
};

class Points {
  // `view()` gives the columns `xs` and `ys`, their full `ranges`, and the arguments for the `axes`.
  constructor(holder, view, { onBeat, onZoom }) {
    Object.assign(this, { holder, view, zoom: null });
    this.ring = element("i", { className: "ring" });
    this.box = element("i", { className: "box", hidden: true });
    holder.append(element("canvas", { role: "img", ariaLabel: "A point for each beat" }), this.ring, this.box);
    this.listen(onBeat, onZoom);
  }

  draw(colouring) {
    const { xs, ys, ranges, axes } = this.view();
    const plot = (this.plot = new Plot(this.holder, ...(this.zoom ?? ranges), [56, 6, 10, 36]).axes(...axes));
    this.xs = Float32Array.from(xs, (value) => plot.x(value));
    this.ys = Float32Array.from(ys, (value) => plot.y(value));
    // Large clusters go down first, so that they hide no rare beat.
    this.shown = members.flat().filter((beat) => this.holds(beat));
    const image = plot.pen.getImageData(0, 0, plot.pen.canvas.width, plot.pen.canvas.height);
    const picked = this.shown.filter(isPicked);
    const radius = (count) => plot.ratio * Math.min(4, Math.max(1.3, 6 - Math.log10(count + 1)));
    if (state.picked) this.stamp(image, this.shown, radius(this.shown.length), () => FADED);
    this.stamp(image, picked, radius(picked.length), colouring.rgb);
    plot.pen.putImageData(image, 0, 0);
    this.mark();
  }

  holds(beat) {
    const [x, y, { left, top, right, bottom }] = [this.xs[beat], this.ys[beat], this.plot];
    return x >= left - 1 && x <= right + 1 && y >= top - 1 && y <= bottom + 1;
  }

  // Discs written straight into the pixels: many times quicker than a path for each.
  stamp({ data, width }, beats, radius, rgb) {
    const reach = Math.ceil(radius);
    const disc = [];
    for (let down = -reach; down <= reach; down++) {
      for (let across = -reach; across <= reach; across++) {
        const cover = Math.min(1, radius + 0.5 - Math.hypot(down, across));
        if (cover > 0) disc.push(4 * (down * width + across), 0.85 * cover);
      }
    }
    for (const beat of beats) {
      const colour = rgb(beat);
      const centre =
        4 * (Math.round(this.ys[beat] * this.plot.ratio) * width + Math.round(this.xs[beat] * this.plot.ratio));
      for (let at = 0; at < disc.length; at += 2) {
        const pixel = centre + disc[at];
        const cover = disc[at + 1];
        for (let channel = 0; channel < 3; channel++) {
          data[pixel + channel] += cover * (colour[channel] - data[pixel + channel]);
        }
      }
    }
  }

  mark() {
    this.ring.hidden = !this.holds(state.beat);
    Object.assign(this.ring.style, { left: `${this.xs[state.beat]}px`, top: `${this.ys[state.beat]}px` });
  }

  // The beat under the pointer, one that is picked out before one that is not, or -1.
  nearest(x, y) {
    let [best, least] = [-1, Infinity];
    for (const beat of this.shown) {
      const gap = (this.xs[beat] - x) ** 2 + (this.ys[beat] - y) ** 2;
      const cost = gap + (isPicked(beat) ? 0 : NEAR_PX ** 2);
      if (gap < NEAR_PX ** 2 && cost < least) [best, least] = [beat, cost];
    }
    return best;
  }

  listen(onBeat, onZoom) {
    const { holder, box } = this;
    const place = (event) => {
      const { left, top } = holder.getBoundingClientRect();
      return [event.clientX - left, event.clientY - top];
    };
    let start = null;
    // A drag along one axis alone keeps the whole of the other.
    const dragged = (event) => {
      const [xs, ys] = place(event).map((end, axis) => extent([start[axis], end]));
      const [wide, tall] = [xs, ys].map(([low, high]) => high - low > LEAST_DRAG_PX);
      const { left, top, right, bottom } = this.plot;
      return (wide || tall) && [wide ? xs : [left, right], tall ? ys : [top, bottom]];
    };
    holder.onpointerdown = (event) => {
      if (event.button) return;
      start = place(event);
      holder.setPointerCapture(event.pointerId);
    };
    holder.onpointermove = (event) => {
      const area = start && dragged(event);
      box.hidden = !area;
      if (!area) return;
      const [[left, right], [top, bottom]] = area;
      box.style.cssText = `left: ${left}px; top: ${top}px; width: ${right - left}px; height: ${bottom - top}px`;
    };
    holder.onpointercancel = () => ([start, box.hidden] = [null, true]);
    holder.onpointerup = (event) => {
      if (!start) return;
      const area = dragged(event);
      [start, box.hidden] = [null, true];
      if (!area) return onBeat(this.nearest(...place(event)));
      const [[left, right], [top, bottom]] = area;
      const [low, high] = [this.plot.valuesAt(left, bottom), this.plot.valuesAt(right, top)];
      const zoom = [0, 1].map((axis) => [low[axis], high[axis]]);
      if (zoom.every(([from, to]) => to - from > 1e-7 * Math.abs(to))) this.zoom = zoom;
      onZoom();
    };
  }
}

function timelineView() {
  const axes = [DATA.span[1] < 3600 ? "Time, min:s" : "Time, h:min:s", `Distance from the mean, ${UNIT}`];
  const ranges = [DATA.span, padded([0, extent(distances)[1]], 0.04)];
  return { xs: times, ys: distances, ranges, axes: [...axes, { xTick: clockTick, xSteps: CLOCK_STEPS_S }] };
}

function weightsView() {
  const chosen = ["across", "up"].map((id) => Number(byId(id).value));
  const [xs, ys] = chosen.map((at) => weights[at] ?? new Float32Array(COUNT));
  return {
    xs,
    ys,
    ranges: [xs, ys].map((each) => padded(extent(each))),
    axes: chosen.map((at) => `Weight ${at + 1}, ${UNIT}`),
  };
}
