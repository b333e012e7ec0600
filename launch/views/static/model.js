// The model: each coefficient with its sign, and its interval where it has one. All are drawn on one axis.

const PLOT_WIDTH = 280;
const PLOT_MARGIN = 18;
const MOST_TICKS = 5;

// What is drawn of a row, as [its point, its lower end, its upper end]. An intercept is no effect, so it has none.
const spanOf = ([value, x, lower, upper]) => (x == null ? [] : lower == null ? [x] : [value, lower, upper]);

function roundSteps(low, high) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / MOST_TICKS));
  const step = unit * [1, 2, 5, 10].find((times) => (high - low) / (unit * times) <= MOST_TICKS);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, k) => (first + k) * step);
}

// Between these powers of ten.
function roundRatios(low, high) {
  if (high - low > 2) return roundSteps(low, Math.max(high, low + MOST_TICKS)).map((power) => 10 ** power);
  return [-2, -1, 0, 1, 2].flatMap((power) => [1, 2, 5].map((digit) => digit * 10 ** power));
}

// Each tick is [its place, its number]. Ratios are on a logarithmic axis, where they are the coefficients.
function axisOf(rows, asRatios) {
  const ends = rows.flatMap(spanOf);
  const low = Math.min(0, ...ends);
  const high = Math.max(0, ...ends) || Number(low === 0);
  const at = (value) => PLOT_MARGIN + ((PLOT_WIDTH - 2 * PLOT_MARGIN) * (value - low)) / (high - low);
  let numbers = roundSteps(low, high);
  if (asRatios && high - low < 1.5) numbers = roundSteps(Math.exp(low), Math.exp(high));
  else if (asRatios) numbers = roundRatios(low / Math.LN10, high / Math.LN10);
  const ticks = numbers.map((number) => [at(asRatios ? Math.log(number) : number), Number(number.toPrecision(6))]);
  return { at, ticks: ticks.filter(([place]) => place > PLOT_MARGIN - 1 && place < PLOT_WIDTH - PLOT_MARGIN + 1) };
}

function drawAxis({ ticks }) {
  const picture = svg("svg", { class: "estimate axis", viewBox: `0 0 ${PLOT_WIDTH} 18`, "aria-hidden": "true" });
  for (const [x, number] of ticks) {
    const text = Math.abs(number) >= 1e5 ? number.toExponential() : String(number);
    picture.append(svg("text", { x, y: 11 }, text), svg("line", { class: "zero", x1: x, x2: x, y1: 14, y2: 18 }));
  }
  return picture;
}

function drawEstimate(row, { at }) {
  const picture = svg("svg", { class: "estimate", viewBox: `0 -9 ${PLOT_WIDTH} 18`, "aria-hidden": "true" });
  const [point, lower, upper] = spanOf(row);
  if (point == null) return picture;
  const sign = point < 0 ? "negative" : "positive";
  picture.append(svg("line", { class: "zero", x1: at(0), x2: at(0), y1: -9, y2: 9 }));
  if (lower == null) {
    const width = Math.abs(at(point) - at(0));
    picture.append(svg("rect", { class: `bar ${sign}`, x: at(Math.min(point, 0)), y: -4, width, height: 8 }));
  } else {
    picture.append(
      svg("line", { class: `interval ${sign}`, x1: at(lower), x2: at(upper) }),
      svg("circle", { class: sign, cx: at(point), r: 3.5 }));
  }
  return picture;
}

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;

function showModel(run) {
  const { title, heading, cells, rows, ratio, figures, warnings, about } = run.solution;
  const [name, cautions, home, facts, notes] = byId("solution").children;
  const certified = ["converged", "partial"].includes(run.result.status);
  const hasIntervals = rows.some((row) => row[2] != null);
  const axis = axisOf(rows, hasIntervals && ratio);
  const drawn = hasIntervals
    ? `each line is a 95% interval of the ${ratio ?? "coefficient"}, for one unit of its feature, and all are on one axis`
    : "the bars show the signs and sizes, in the units that were fitted";
  setText(name, certified ? "Model" : "Model so far, not certified");
  cautions.replaceChildren(...warnings.map((text) => html("p", { class: "warning" }, sentence(text))));
  if (!rows.length) { // decisions, which are no estimates
    setText(name, certified ? title : "Prices so far, not certified");
    table(home, heading, cells.length, (i) => cells[i]);
    definitions(facts, figures);
    byId("solution").hidden = false;
    return putModelFirst(run.result.status === "converged" && title);
  }
  const headings = [html("div", { class: "feature" }, html("span", {}, heading[0]), drawAxis(axis)), ...heading.slice(1)];
  table(home, headings, cells.length, (i) => [
    html("div", { class: "feature" }, html("span", {}, cells[i][0]), drawEstimate(rows[i], axis)),
    ...cells[i].slice(1).map((cell, k) => html("span", { "data-heading": heading[k + 1] }, cell)),
  ]);
  definitions(facts, figures);
  setText(notes, [...about, drawn].map(sentence).join(" "));
  byId("solution").hidden = false;
  if (run.own) putModelFirst(run.result.status === "converged" && title);
}

// With the user's own data, the model is the news. The certificate is about the arithmetic, and goes below it.
function putModelFirst(title) {
  const accuracy = byId("accuracy");
  if (!accuracy.hidden) return;
  accuracy.hidden = false;
  if (title) { // else the verdict is a warning, and stays on top
    byId("verdict").before(html("h1", { id: "outcome" }, title));
    accuracy.append(html("p", { id: "verdict" }, byId("verdict").textContent), byId("reason"));
    document.querySelector("header #verdict").remove();
  }
  accuracy.append(byId("figures"));
  document.querySelector("main").prepend(byId("solution"), accuracy);
}
