// The error against hops and against time, on a log scale, with the faults marked.

// The columns of a trace.
const HOP = 0;
const SECONDS = 1;
const AGENT = 2;
const TRUE = 3;
const CERTIFIED = 4;

const SERIES = [
  { name: "true", column: TRUE, ink: "--true", dashes: [] },
  { name: "certified", column: CERTIFIED, ink: "--certified", dashes: [7, 4] },
];
// `drop` is from the top of the frame, in pixels.
const MARKS = [
  { name: "fault", sign: "✕", ink: "--fault", drop: -7, events: ["kill", "death", "pause", "cut", "remove"] },
  { name: "return", sign: "▲", ink: "--quiet", drop: 8, events: ["restart", "up", "unpause", "heal"] },
  { name: "reissue", sign: "◆", ink: "--quiet", drop: 22, events: ["reissue"] },
];
const NOW_MARK = { sign: "●", ink: "--token", drop: -7 };

// In pixels.
const FRAME = { height: 215, left: 46, right: 24, top: 20, bottom: 40 };
const LEVEL_GAP = 20;
const TICK_GAP = 70;
const MARK_GAP = 10;
const LEAST_DRAG = 10;
const PAPER_CHART = { width: 640, sharpness: 3 };

const LEAST_ERROR = 1e-17;
const EMPTY_LEVELS = [-6, 0];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name).trim();
const power = (error) => Math.log10(Math.max(error, LEAST_ERROR));

// Multiples of 1, 2 or 5 times a power of ten, at least `least` apart.
function ticks(low, high, least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  const step = decade * [1, 2, 5, 10].find((k) => k * decade >= least);
  const first = Math.ceil(low / step - 1e-9);
  const last = Math.floor(high / step + 1e-9);
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

// The powers of ten that lie just below and just above these rows' errors.
function levelsAround(rows) {
  const errors = rows.flatMap((row) => SERIES.map(({ column }) => row[column]));
  const powers = errors.filter((error) => error != null).map(power);
  if (!powers.length) return EMPTY_LEVELS;
  const least = powers.reduce((a, b) => Math.min(a, b));
  const most = powers.reduce((a, b) => Math.max(a, b));
  return [Math.floor(least - 0.01), Math.ceil(most + 0.01)];
}

// The key lists only what is drawn.
function showChartKey(trace, marks) {
  const series = SERIES.filter(({ column }) => trace.some((row) => row[column] != null));
  const drawn = new Set([...series, ...marks].map(({ name }) => name));
  if (!series.length) drawn.add("nothing");
  for (const entry of byId("chart-key").children) entry.hidden = !drawn.has(entry.dataset.drawn);
}

class Chart {
  constructor(home, column, label) {
    this.home = home;
    this.column = column;
    this.label = label;
    this.rows = [];
    this.marks = [];
    this.now = null;
    this.zoom = null;
    this.grip = null;
    this.canvas = html("canvas", {
      onpointermove: (event) => this.read(event.offsetX),
      onpointerleave: () => this.read(null),
      onpointerdown: (event) => this.startDrag(event.offsetX),
      onpointerup: (event) => this.endDrag(event.offsetX),
      ondblclick: () => this.zoomTo(null),
      title: "Drag to zoom, and double-click to go back",
    });
    this.reading = html("p", { class: "quiet reading" });
    home.append(this.canvas, this.reading);
    const redraw = () => this.draw();
    new ResizeObserver(redraw).observe(home);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw);
    window.addEventListener("beforeprint", redraw);
    window.addEventListener("afterprint", redraw);
  }

  show(trace, events) {
    if (!trace.length) return;
    const hopAt = (at) => (trace.findLast((row) => row[SECONDS] <= at) ?? trace[0])[HOP];
    this.marks = [];
    for (const { event, at } of events) {
      const mark = MARKS.find((mark) => mark.events.includes(event));
      if (mark) this.marks.push({ ...mark, at: this.column === HOP ? hopAt(at) : at });
    }
    this.rows = [...trace].sort((a, b) => a[this.column] - b[this.column]);
    showChartKey(trace, this.marks);
    this.draw();
  }

  pointAt(row) {
    this.now = row && row[this.column];
    this.draw();
  }

  read(pixel) {
    const row = pixel == null ? null : this.rows.find((row) => this.x(row[this.column]) >= pixel);
    if (!row) return setText(this.reading, "");
    const errors = SERIES.map(({ name, column }) => `${name} ${tiny(row[column], "–")}`);
    setText(this.reading, `${this.label} ${whole(row[this.column])}: ${errors.join(", ")}`);
  }

  startDrag(pixel) {
    this.grip = pixel;
  }

  endDrag(pixel) {
    const from = Math.min(this.grip ?? pixel, pixel);
    const to = Math.max(this.grip ?? pixel, pixel);
    const inside = this.rows.map((row) => row[this.column]).filter((at) => this.x(at) >= from && this.x(at) <= to);
    this.grip = null;
    if (to - from > LEAST_DRAG && inside.at(-1) > inside[0]) this.zoomTo([inside[0], inside.at(-1)]);
  }

  zoomTo(span) {
    this.zoom = span;
    this.draw();
  }

  x(at) {
    const { left, right, first, last } = this.frame;
    return left + ((right - left) * (at - first)) / (last - first);
  }

  y(level) {
    const { top, bottom, low, high } = this.frame;
    return bottom - ((bottom - top) * (level - low)) / (high - low);
  }

  draw() {
    const { canvas, column } = this;
    const width = isPrinting() ? PAPER_CHART.width : this.home.clientWidth;
    const sharpness = isPrinting() ? PAPER_CHART.sharpness : devicePixelRatio;
    const right = width - FRAME.right;
    if (right <= FRAME.left) return;
    canvas.width = width * sharpness;
    canvas.height = FRAME.height * sharpness;
    this.pen = canvas.getContext("2d");
    this.pen.scale(sharpness, sharpness);

    const [first, last] = this.zoom ?? [0, this.rows.at(-1)?.[column] || 1];
    const rows = this.rows.filter((row) => row[column] >= first && row[column] <= last);
    const [low, high] = levelsAround(rows);
    const bottom = FRAME.height - FRAME.bottom;
    this.frame = { left: FRAME.left, right, top: FRAME.top, bottom, first, last, low, high };
    this.drawGrid();
    for (const series of SERIES) this.drawSeries(series, rows);
    this.drawMarks();
  }

  write(text, x, y, alignment, ink = "--quiet") {
    const { pen } = this;
    pen.font = "12px sans-serif";
    pen.textAlign = alignment;
    pen.textBaseline = "middle";
    pen.fillStyle = colour(ink);
    pen.fillText(text, x, y);
  }

  rule(x, y, width, height) {
    this.pen.fillStyle = colour("--rule");
    this.pen.fillRect(x, y, width, height);
  }

  drawGrid() {
    const { left, right, top, bottom, first, last, low, high } = this.frame;
    const levelStep = Math.max(1, ((high - low) * LEVEL_GAP) / (bottom - top));
    for (const level of ticks(low, high, levelStep)) {
      this.rule(left, this.y(level), right - left, 1);
      this.write(`1e${level}`, left - 6, this.y(level), "right");
    }
    const leastStep = this.column === HOP ? 1 : 0;
    const step = Math.max(leastStep, ((last - first) * TICK_GAP) / (right - left));
    for (const at of ticks(first, last, step)) {
      this.rule(this.x(at), top, 1, bottom - top);
      this.write(at.toLocaleString("en-US", { maximumFractionDigits: 6 }), this.x(at), bottom + 12, "center");
    }
    this.write(this.label, (left + right) / 2, bottom + 30, "center");
  }

  // The line ends in a dot, so that a single value shows too.
  drawSeries({ column, ink, dashes }, rows) {
    const { pen } = this;
    const known = rows.filter((row) => row[column] != null);
    const points = known.map((row) => [this.x(row[this.column]), this.y(power(row[column]))]);
    if (!points.length) return;
    pen.strokeStyle = colour(ink);
    pen.fillStyle = colour(ink);
    pen.lineWidth = 2;
    pen.lineJoin = "round";
    pen.setLineDash(dashes);
    pen.beginPath();
    for (const point of points) pen.lineTo(...point);
    pen.stroke();
    pen.beginPath();
    pen.arc(...points.at(-1), 3, 0, 2 * Math.PI);
    pen.fill();
  }

  drawMarks() {
    const { pen } = this;
    const { left, right, top, bottom } = this.frame;
    const marks = this.now == null ? this.marks : [...this.marks, { ...NOW_MARK, at: this.now }];
    const lastPlaces = {};
    for (const { sign, ink, drop, at } of marks) {
      const place = Math.min(Math.max(this.x(at), left), right);
      const isCrowded = Math.abs(place - lastPlaces[sign]) < MARK_GAP;
      const isOutOfView = this.zoom && place !== this.x(at);
      if (isCrowded || isOutOfView) continue;
      lastPlaces[sign] = place;
      this.write(sign, place, top + drop, "center", ink);
      pen.globalAlpha = 0.4;
      pen.fillRect(place, top, 1, bottom - top);
      pen.globalAlpha = 1;
    }
  }
}
