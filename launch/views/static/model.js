// The model: each coefficient with its sign, and its interval where it has one.

// With intervals, each row has its own scale, so that it shows at a glance whether its interval holds zero.
function drawEstimate([value, x, error, low, high], largest) {
  const picture = svg("svg", { class: "estimate", viewBox: "-104 -8 208 16", "aria-hidden": "true" });
  const sign = value < 0 ? "negative" : "positive";
  if (error != null) {
    const at = (number) => (100 * number) / (Math.max(-low, high) || 1);
    picture.append(
      svg("line", { class: `interval ${sign}`, x1: at(low), x2: at(high) }),
      svg("circle", { class: sign, cx: at(value), r: 4 }));
  } else if (x != null) {
    const width = (100 * Math.abs(x)) / (largest || 1);
    picture.append(svg("rect", { class: `bar ${sign}`, x: x < 0 ? -width : 0, y: -4, width, height: 8 }));
  }
  picture.append(svg("line", { class: "zero", y1: -8, y2: 8 }));
  return picture;
}

function showModel(run) {
  const { heading, cells, rows, about } = run.solution;
  const section = byId("solution");
  const certified = ["converged", "partial"].includes(run.result.status);
  const largest = rows.reduce((most, row) => Math.max(most, Math.abs(row[1] ?? 0)), 0);
  const drawn = rows.some((row) => row[2] != null)
    ? "each line is a 95% interval, on its own scale, and the tick is zero"
    : "the bars show the signs and sizes, in the units that were fitted";
  setText(section.querySelector("h2"), certified ? "Model" : "Model so far, not certified");
  setText(section.querySelector("p"), [...about, drawn].map((text) => `${text[0].toUpperCase()}${text.slice(1)}.`).join(" "));
  table(section.lastElementChild, heading, cells.length, (i) => [
    html("div", { class: "feature" }, html("span", {}, cells[i][0]), drawEstimate(rows[i], largest)),
    ...cells[i].slice(1).map((cell, k) => html("span", { "data-heading": heading[k + 1] }, cell)),
  ]);
  section.hidden = false;
  if (run.own) document.querySelector("main").prepend(section);
}
