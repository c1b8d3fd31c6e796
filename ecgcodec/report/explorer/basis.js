// The clusters' cards, the scree plot and the basis shapes.

const FIRST_CARDS = 32;
const SPREADS = 2;

// Of some beats, the one nearest to their mean weights.
function typicalBeat(beats) {
  const centre = weights.map((each) => beats.reduce((sum, beat) => sum + each[beat], 0) / beats.length);
  const gaps = beats.map((beat) => weights.reduce((sum, each, at) => sum + (each[beat] - centre[at]) ** 2, 0));
  return beats[gaps.indexOf(extent(gaps)[0])];
}

function clusterCard(cluster) {
  const beats = members[cluster];
  const interval = quantile(
    beats.map((beat) => intervals[beat]),
    0.5,
  );
  const kind = DATA.kinds[clusterKinds[cluster]];
  const lines = [kind + (Number.isFinite(interval) ? ` · RR ${Math.round(1000 * interval)} ms` : "")];
  if (DATA.labels.length) {
    const counts = commonest(labels, beats, DATA.labels.length);
    lines.push(counts.map(([code, count]) => `${DATA.labels[code]}\u00a0${whole(count)}`).join(", "));
  }
  const name = element("b", {}, dot(clusterColour(cluster)), `${cluster + 1}`);
  return pickButton(
    clusters,
    cluster,
    element("span", { className: "title" }, name, plural(beats.length, "beat")),
    element("span", { className: "plot" }),
    ...lines.map((line) => element("span", { className: "quiet" }, line)),
  );
}

function addCards(count) {
  const holder = byId("clusters");
  holder.append(...[...members.keys()].slice(holder.children.length, count).map(clusterCard));
  byId("more").hidden = count >= members.length;
  byId("more").textContent = `Show all ${members.length} clusters`;
}

// A line below the shape, from the start of the record to its end, darker where the cluster has more beats.
function drawOccurrence(plot, cluster) {
  const bins = Math.max(1, Math.floor(plot.right / 2));
  const binOf = (beat) => Math.min(bins - 1, Math.floor(bins * unitShare(times[beat], DATA.span)));
  const counts = tally(members[cluster].map(binOf), bins);
  const most = extent(counts)[1];
  plot.rectangle(0, plot.bottom + 3, 2 * bins, 6, RULE);
  counts.forEach((count, bin) => {
    plot.pen.globalAlpha = count && 0.3 + (0.7 * count) / most;
    plot.rectangle(2 * bin, plot.bottom + 3, 2, 6, clusterColour(cluster));
  });
  plot.pen.globalAlpha = 1;
}

// The cards share the scale of the clusters that hold most beats. An outsize cluster gets its own, and a shorter bar.
function drawCards() {
  const [means, spreads] = [DATA.clusters.means, DATA.clusters.spreads].map((all) =>
    all.map((each) => each[state.lead]),
  );
  const edges = means.map((mean, cluster) =>
    [-SPREADS, SPREADS].map((side) => mean.map((value, at) => (value ?? NaN) + side * spreads[cluster][at])),
  );
  const usual = extent(...edges.filter((_, cluster) => !cluster || members[cluster].length > COUNT / 50).flat());
  const bar = ticks([0, usual[1] - usual[0] || 1], 5)[1];
  byId("clusters")
    .querySelectorAll(".plot")
    .forEach((holder, cluster) => {
      const plot = new Plot(
        holder,
        extent(OFFSETS_MS),
        padded(extent(usual, ...(edges[cluster] ?? []))),
        [0, 2, 0, 12],
      );
      drawOccurrence(plot, cluster);
      if (!means[cluster]) return plot.text("shape not on this page", plot.right / 2, plot.bottom / 2);
      plot.line(OFFSETS_MS, dominantShape(), "#c9ced5", 1.4);
      plot.band(OFFSETS_MS, ...edges[cluster], clusterColour(cluster));
      plot.line(OFFSETS_MS, means[cluster], clusterColour(cluster), 2);
      plot.rectangle(0, 4, 2, plot.y(0) - plot.y(bar), QUIET);
      plot.text(DATA.microvolts ? `${short(bar / 1000)} mV` : short(bar), 5, 10, { align: "left" });
    });
}

function drawScree() {
  const { explained, press, pressChoice, components, beats } = DATA.basis;
  const plot = new Plot(byId("scree"), [-0.6, explained.length + 0.6], [0, 1.04]);
  const xTick = (value) => (Number.isInteger(value) ? value : "");
  plot.axes("Components", "% of the variance", { xTick, yTick: (value) => Math.round(100 * value) });
  explained.forEach((share, at) => {
    const [left, right] = [plot.x(at + 0.62), plot.x(at + 1.38)];
    plot.rectangle(left, plot.y(share), right - left, plot.bottom - plot.y(share), at < components ? BLUE : GREY);
  });
  plot.line([...press.keys()], press, ORANGE, 2).clipped((pen) => {
    pen.arc(plot.x(pressChoice), plot.y(press[pressChoice]), 4.5, 0, 2 * Math.PI);
    Object.assign(pen, { fillStyle: ORANGE }).fill();
  });
  const kept = explained.slice(0, components).reduce((sum, share) => sum + share, 0);
  byId("rank").textContent =
    `In use: ${plural(components, "component")}, with ${percent(kept)} of the variance of ${plural(beats, "beat")}. ` +
    `PRESS, the error on held-out samples, is lowest at ${pressChoice}.`;
}

function drawShapes() {
  const shapes = DATA.basis.shapes.map((shape) => shape[state.lead]);
  const range = padded(extent(...shapes));
  byId("shapes")
    .querySelectorAll(".plot")
    .forEach((holder, at) => {
      const plot = new Plot(holder, extent(OFFSETS_MS), range, [0, 2, 0, 16]);
      plot.line(plot.xRange, [0, 0], RULE).line([0, 0], range, RULE).line(OFFSETS_MS, shapes[at], BLUE);
      plot.text(plainTick(plot.xRange[0]), 0, plot.bottom + 6, { align: "left" });
      plot.text(`${plainTick(plot.xRange[1])} ms`, plot.right, plot.bottom + 6, { align: "right" });
    });
}
