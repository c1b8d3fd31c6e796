// Axes and lines on a canvas. A canvas draws a day's beats at once with no WebGL, which many clinical desktops lack.

const INK = "#1b1f24";
const QUIET = "#59636e";
const GREY = "#a9b1ba";
const RULE = "#e9ecf0";
const BLUE = "#0b6bcb";
const ORANGE = "#d55e00";
const CLOCK_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

function padded([low, high], share = 0.06) {
  const margin = (high - low) * share || Math.abs(high) * share || 1;
  return [low - margin, high + margin];
}

// Round values in a range, about `count` of them, and their step.
function ticks([low, high], count, steps = []) {
  const least = (high - low) / Math.max(count, 3);
  const power = 10 ** Math.floor(Math.log10(least));
  const step =
    (least > 0.5 && steps.find((each) => each >= least)) || power * [1, 2, 5, 10].find((each) => each * power >= least);
  const first = Math.ceil(low / step);
  return [Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step), step];
}

const plainTick = (value) => String(Number(value.toPrecision(8))).replace("-", "−");
const clockTick = (value, step) => clock(Math.max(value, 0), Math.max(0, -Math.floor(Math.log10(step))));

class Plot {
  // Clears the canvas in `holder`. `margins` are left, top, right and bottom, in CSS pixels.
  constructor(holder, xRange, yRange, margins = [50, 6, 10, 36]) {
    const canvas = holder.querySelector("canvas") ?? holder.appendChild(element("canvas"));
    this.ratio = window.devicePixelRatio || 1;
    canvas.width = Math.max(1, Math.round(holder.clientWidth * this.ratio));
    canvas.height = Math.max(1, Math.round(holder.clientHeight * this.ratio));
    this.pen = canvas.getContext("2d", { willReadFrequently: true });
    this.pen.scale(this.ratio, this.ratio);
    this.rectangle(0, 0, holder.clientWidth + 1, holder.clientHeight + 1, "white");
    this.pen.font = "12px system-ui, sans-serif";
    this.pen.lineJoin = "round";
    [this.left, this.top] = margins;
    [this.right, this.bottom] = [holder.clientWidth - margins[2], holder.clientHeight - margins[3]];
    [this.xRange, this.yRange] = [xRange, yRange];
  }

  x(value) {
    return this.left + ((value - this.xRange[0]) / (this.xRange[1] - this.xRange[0])) * (this.right - this.left);
  }

  y(value) {
    return this.bottom - ((value - this.yRange[0]) / (this.yRange[1] - this.yRange[0])) * (this.bottom - this.top);
  }

  valuesAt(x, y) {
    const between = ([low, high], share) => low + share * (high - low);
    return [
      between(this.xRange, (x - this.left) / (this.right - this.left)),
      between(this.yRange, (this.bottom - y) / (this.bottom - this.top)),
    ];
  }

  text(words, x, y, { align = "center", colour = QUIET } = {}) {
    Object.assign(this.pen, { textAlign: align, textBaseline: "middle", fillStyle: colour });
    this.pen.fillText(words, x, y);
  }

  rectangle(x, y, width, height, colour) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(x, y, width, height);
  }

  axes(xTitle, yTitle, { xTick = plainTick, yTick = plainTick, xSteps } = {}) {
    const [width, height] = [this.right - this.left, this.bottom - this.top];
    const [xs, xStep] = ticks(this.xRange, width / (xTick === clockTick ? 70 : 45), xSteps);
    for (const value of xs) {
      this.rectangle(Math.round(this.x(value)), this.top, 1, height, RULE);
      const words = xTick(value, xStep);
      const last = this.pen.canvas.clientWidth - this.pen.measureText(words).width / 2;
      this.text(words, Math.min(this.x(value), last), this.bottom + 11);
    }
    for (const value of ticks(this.yRange, height / 24)[0]) {
      this.rectangle(this.left, Math.round(this.y(value)), width, 1, RULE);
      this.text(yTick(value), this.left - 5, this.y(value), { align: "right" });
    }
    this.text(xTitle, this.left + width / 2, this.bottom + 28);
    this.pen.save();
    this.pen.rotate(-Math.PI / 2);
    this.text(yTitle, -this.top - height / 2, 7);
    this.pen.restore();
    return this;
  }

  clipped(draw) {
    this.pen.save();
    this.pen.beginPath();
    this.pen.rect(this.left, this.top, this.right - this.left, this.bottom - this.top);
    this.pen.clip();
    this.pen.beginPath();
    draw(this.pen);
    this.pen.restore();
    return this;
  }

  // A value that is not a number breaks the line.
  line(xs, ys, colour, width = 1.6) {
    return this.clipped((pen) => {
      ys.forEach((value, at) => {
        if (Number.isFinite(value))
          pen[Number.isFinite(ys[at - 1]) ? "lineTo" : "moveTo"](this.x(xs[at]), this.y(value));
      });
      Object.assign(pen, { strokeStyle: colour, lineWidth: width }).stroke();
    });
  }

  band(xs, lows, highs, colour) {
    const valid = [...xs.keys()].filter((at) => Number.isFinite(lows[at]));
    return this.clipped((pen) => {
      for (const at of valid) pen.lineTo(this.x(xs[at]), this.y(lows[at]));
      for (const at of valid.reverse()) pen.lineTo(this.x(xs[at]), this.y(highs[at]));
      Object.assign(pen, { fillStyle: colour, globalAlpha: 0.22 }).fill();
    });
  }
}

// A plot of one beat's window, in millivolts if the unit is known.
function beatPlot(holder, yRange) {
  const yTick = (value) => plainTick(DATA.microvolts ? value / 1000 : value);
  return new Plot(holder, extent(OFFSETS_MS), yRange, [44, 6, 10, 36]).axes("ms", DATA.microvolts ? "mV" : UNIT, {
    yTick,
  });
}
