// The forest plot: each coefficient with its sign, and its interval where it has one. All are drawn on one axis.
// Places are percentages of the plot's width, so that it fits any column and its words keep their size.

const PLOT_MARGIN = 10;
const TICK_CHARACTER = 3; // the width of one, in the narrowest plot
const MOST_TICKS = 5;
const LEAST_RATIO_SPAN = 1e-5; // nearer to 1, the ratios are too long for ticks, so the axis shows coefficients
const EVEN_RATIO_SPAN = 1.5; // up to here, ratios have evenly spaced values

// What is drawn of a row, as [its point, its lower end, its upper end]. An intercept is no effect, so it has none.
function spanOf([value, x, lower, upper]) {
  if (x == null) return [];
  return lower == null ? [x] : [value, lower, upper];
}

const roundSteps = (low, high) => ticks(low, high, (high - low) / MOST_TICKS);

// Between the ratios of these coefficients.
function roundRatios(low, high) {
  if (high - low < EVEN_RATIO_SPAN) return roundSteps(Math.exp(low), Math.exp(high));
  const first = low / Math.LN10;
  const last = high / Math.LN10;
  if (last - first > 2) return roundSteps(first, Math.max(last, first + MOST_TICKS)).map((power) => 10 ** power);
  return [-2, -1, 0, 1, 2].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
}

function tickText(number) {
  const rounded = Number(number.toPrecision(10));
  const size = Math.abs(rounded);
  const isLong = size >= 1e5 || (size > 0 && size < 1e-3);
  return isLong ? rounded.toExponential() : String(rounded);
}

// Those that have room, from the line of no effect outwards.
function spacedTicks(all, centre) {
  const kept = [];
  const room = (a, b) => TICK_CHARACTER * (1 + (a.text.length + b.text.length) / 2);
  const outwards = [...all].sort((a, b) => Math.abs(a.place - centre) - Math.abs(b.place - centre));
  for (const tick of outwards) {
    if (kept.every((other) => Math.abs(tick.place - other.place) >= room(tick, other))) kept.push(tick);
  }
  return kept;
}

// Ratios are on a logarithmic axis, where they lie as the coefficients do.
function axisOf(rows, ratio) {
  const ends = rows.flatMap(spanOf);
  const low = Math.min(0, ...ends);
  const high = Math.max(0, ...ends) || Number(low === 0);
  const at = (value) => PLOT_MARGIN + ((100 - 2 * PLOT_MARGIN) * (value - low)) / (high - low);
  const hasIntervals = rows.some((row) => spanOf(row).length > 1);
  const asRatios = hasIntervals && ratio && high - low >= LEAST_RATIO_SPAN;
  const numbers = asRatios ? roundRatios(low, high) : roundSteps(low, high);
  const all = numbers.map((number) => ({ place: at(asRatios ? Math.log(number) : number), text: tickText(number) }));
  const inside = all.filter(({ place }) => place > PLOT_MARGIN - 1 && place < 101 - PLOT_MARGIN);
  let label = hasIntervals ? "coefficient" : "coefficient, as fitted";
  if (asRatios) label = `${ratio} (log scale)`;
  const about = hasIntervals
    ? `each line is a 95% interval of the ${asRatios ? ratio : "coefficient"}, for one unit of its feature`
    : "the bars show the signs and sizes, in the units that were fitted";
  return { at, label, about, ticks: spacedTicks(inside, at(0)) };
}

// The style sheet writes these words from their attributes, so that no selection can take them into a copy.
function drawAxis(axis) {
  const drawTick = ({ place, text }) => html("span", { "data-tick": text, style: `left: ${place}%` });
  return html("span", { class: "axis", "data-label": axis.label }, ...axis.ticks.map(drawTick));
}

function drawEstimate(row, axis) {
  const picture = svg("svg", { class: "estimate" });
  const [point, lower, upper] = spanOf(row);
  if (point == null) return picture;
  const at = (value) => `${axis.at(value)}%`;
  const sign = point < 0 ? "negative" : "positive";
  const across = (kind, from, to) =>
    svg("line", { class: `${kind} ${sign}`, x1: at(from), x2: at(to), y1: "50%", y2: "50%" });
  picture.append(svg("line", { class: "zero", x1: at(0), x2: at(0), y1: 0, y2: "100%" }));
  if (lower == null) {
    picture.append(across("bar", 0, point));
  } else {
    picture.append(across("interval", lower, upper));
    picture.append(svg("circle", { class: sign, cx: at(point), cy: "50%", r: 3 }));
  }
  return picture;
}

function drawForest(rows, ratio) {
  const axis = axisOf(rows, ratio);
  return { axis: drawAxis(axis), rows: rows.map((row) => drawEstimate(row, axis)), about: axis.about };
}
