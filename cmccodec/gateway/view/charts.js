// Drawing on canvases. Nothing here knows of the server or the page's layout.

export const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`);

export function short(value) {
  const rounded = Number(value.toPrecision(3));
  const size = Math.abs(rounded);
  return size && (size < 1e-3 || size >= 1e6) ? rounded.toExponential(1) : String(rounded);
}

export function clock(seconds) {
  const pad = (number) => String(Math.floor(number)).padStart(2, "0");
  const rest = `${pad((seconds / 60) % 60)}:${pad(seconds % 60)}`;
  return seconds >= 3600 ? `${Math.floor(seconds / 3600)}:${rest}` : rest;
}

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function ticks(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.max(0, Math.floor(high / step + 1e-9) - first + 1);
  return Array.from({ length }, (_, at) => (first + at) * step);
}

class Plot {
  constructor(canvas, [start, stop], [low, high], { left = 44 } = {}) {
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = "11px system-ui, sans-serif";
    pen.textBaseline = "middle";
    pen.lineJoin = pen.lineCap = "round";
    Object.assign(this, { pen, start, stop, low, high, left, right: width - 22, bottom: height - 20 });
  }

  x(time) {
    return this.left + ((time - this.start) / (this.stop - this.start)) * (this.right - this.left);
  }

  y(value) {
    return this.bottom - ((value - this.low) / (this.high - this.low)) * (this.bottom - 6);
  }

  text(words, x, y, align) {
    Object.assign(this.pen, { fillStyle: colour("muted"), textAlign: align });
    this.pen.fillText(words, x, y);
  }

  // A null among the points breaks the line.
  line(points, style, { width = 1, dash = [] } = {}) {
    const { pen } = this;
    Object.assign(pen, { strokeStyle: style, lineWidth: width });
    pen.setLineDash(dash);
    pen.beginPath();
    points.forEach((point, at) => {
      if (!point) return;
      const [x, y] = [this.x(point[0]), this.y(point[1])];
      if (!points[at - 1]) pen.moveTo(x - 0.5, y);
      pen.lineTo(x, y);
    });
    pen.stroke();
  }

  level(value, style, options) {
    this.line([[this.start, value], [this.stop, value]], style, options);
  }

  box([start, stop], [low, high], style, opacity = 1) {
    const [x, y] = [Math.round(this.x(Math.max(start, this.start))), this.y(high)];
    Object.assign(this.pen, { fillStyle: style, globalAlpha: opacity });
    this.pen.fillRect(x, y, Math.round(this.x(stop)) - x, this.y(low) - y);
    this.pen.globalAlpha = 1;
  }

  timeStep(pixels) {
    const least = ((this.stop - this.start) * pixels) / (this.right - this.left);
    const step = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800].find((each) => each >= least);
    return step ?? 3600 * Math.ceil(least / 3600);
  }

  timeAxis(label) {
    for (const time of ticks(this.start, this.stop, this.timeStep(50))) {
      this.text(label(time), this.x(time), this.bottom + 12, "center");
    }
  }

  // The time of day where frames have one. Each tick goes by the frame before it, since the
  // sender's clock may drift or step.
  slotAxis(slots) {
    const timed = slots.filter(({ time }) => time);
    if (!timed.length) return this.timeAxis(clock);
    const step = this.timeStep(56);
    let free = -Infinity;
    timed.forEach(({ span: [start], time }, at) => {
      const length = (timed[at + 1]?.span[0] ?? this.stop) - start;
      for (const tick of ticks(time, time + 1.05 * length, step)) {
        const x = this.x(start + tick - time);
        if (x < free || x > this.right) continue;
        this.text(new Date(1000 * tick).toISOString().slice(11, 19), x, this.bottom + 12, "center");
        free = x + 52;
      }
    });
  }

  valueAxis() {
    for (const value of ticks(this.low, this.high, roundStep((this.high - this.low) / 5))) {
      this.level(value, colour("rule"));
      this.text(short(value), this.left - 6, this.y(value), "right");
    }
  }
}

// `slots` are the stretches of time to draw: each has a `span`, a `state`, and perhaps a `frame`
// and a `time`. Each lane has a name, and a function that gives a slot's colour if it has one.
export function drawTimeline(canvas, slots, range, lanes) {
  canvas.style.height = `${26 + 22 * lanes.length}px`;
  const plot = new Plot(canvas, range, [0, lanes.length], { left: 62 });
  lanes.forEach(([name, colourOf], at) => {
    const low = lanes.length - 1 - at;
    plot.text(name, 0, plot.y(low + 0.5), "left");
    plot.box(range, [low + 0.1, low + 0.9], colour("rule"), 0.35);
    for (const slot of slots) {
      const style = colourOf(slot);
      if (style) plot.box(slot.span, [low + 0.1, low + 0.9], style);
    }
  });
  plot.slotAxis(slots);
}

export function drawFeature(canvas, slots, range, { values, chance }, [low, high]) {
  const plot = new Plot(canvas, range, [low, high]);
  plot.valueAxis();
  plot.slotAxis(slots);
  for (const { span, state } of slots) {
    if (state !== "good") plot.box(span, [low, high], colour(state), 0.2);
  }
  if (chance) {
    plot.box(range, [0, chance.limit], colour("muted"), 0.14);
    plot.level(chance.mean, colour("muted"), { dash: [3, 4] });
  }
  const point = ({ span, frame }) =>
    frame === undefined ? null : [(span[0] + span[1]) / 2, values[frame]];
  plot.line(slots.map(point), colour("line"), { width: 1.6 });
  plot.line([point(slots.at(-1))], colour("line"), { width: 6 });
}

export function drawTrace(canvas, { lows, highs, share, kind }, seconds) {
  const reach = 1.05 * Math.max(0, ...lows.map(Math.abs), ...highs.map(Math.abs)) || 1;
  const plot = new Plot(canvas, [-seconds, 0], [-reach, reach], { left: 52 });
  plot.valueAxis();
  plot.timeAxis((time) => `${time} s`);
  const width = (share * seconds) / lows.length;
  const points = lows.flatMap((low, at) => {
    const time = (at - lows.length) * width;
    if (low !== null) return [[time, low], [time + width / 2, highs[at]]];
    plot.box([time, time + width], [-reach, reach], colour("lost"), 0.2);
    return [null];
  });
  plot.line(points, colour(kind === "EMG" ? "emg" : "line"));
}
