// A path: the coefficients and the held-out loss against l1, which falls from left to right on a log scale.

const PATH_FRAME = { width: 560, height: 300, left: 66, right: 544, top: 24, bottom: 256 };
const PATH_COLOURS = ["#0f7bc4", "#d95f02", "#1b9e77", "#cc4c97", "#8a6fd1", "#b58900", "#17a2b8", "#d6403a"];

const pathColour = (k) => PATH_COLOURS[k] ?? "var(--link)";
const shortNumber = (number) => String(Number(number.toPrecision(6)));

// Each line is [its name, its values]. `floor` is a level that the axis must show.
function drawPath({ l1, chosen }, title, lines, floor) {
  const { width, height, left, right, top, bottom } = PATH_FRAME;
  const first = Math.log10(l1[0]);
  const last = Math.log10(l1.at(-1));
  const values = lines.flatMap(([, line]) => line);
  const low = values.reduce((a, b) => Math.min(a, b), floor);
  const most = values.reduce((a, b) => Math.max(a, b), floor);
  const high = most - low > 1e-9 * Math.abs(most) ? most : low + (Math.abs(low) || 1);
  const x = (value) => left + (right - left) * (first > last ? (first - Math.log10(value)) / (first - last) : 0.5);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} against l1` });
  const write = (text, atX, atY, anchor) => picture.append(svg("text", { x: atX, y: atY, "text-anchor": anchor }, text));

  for (const level of roundSteps(low, high)) {
    picture.append(svg("line", { x1: left, x2: right, y1: y(level), y2: y(level) }));
    write(shortNumber(level), left - 6, y(level) + 4, "end");
  }
  const decades = first - last >= 2 ? ticks(last, first, Math.max(1, (first - last) / 6)) : null;
  for (const value of decades?.map((power) => 10 ** power) ?? new Set([l1[0], l1.at(-1)])) {
    picture.append(svg("line", { x1: x(value), x2: x(value), y1: top, y2: bottom }));
    write(String(Number(value.toPrecision(3))), x(value), bottom + 16, "middle");
  }
  write("l1", (left + right) / 2, bottom + 36, "middle");
  write(title, left, top - 10, "start");
  picture.append(svg("line", { class: "chosen", x1: x(chosen), x2: x(chosen), y1: top, y2: bottom }));

  for (const [k, [name, line]] of [...lines.entries()].reverse()) {
    const points = line.map((value, i) => `${x(l1[i]).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    picture.append(svg("polyline", { points, stroke: pathColour(k) }, svg("title", {}, name)));
    picture.append(svg("circle", { cx: x(chosen), cy: y(line[l1.indexOf(chosen)]), r: 3, fill: pathColour(k) }));
  }
  return picture;
}

function showPath(run) {
  const { path } = run.solution;
  if (!path) return;
  const [, plots, legend, notes] = byId("path").children;
  plots.replaceChildren(drawPath(path, "coefficients", path.lines, 0));
  if (path.held_out) plots.append(drawPath(path, "mean held-out loss", [["held-out loss", path.held_out]], path.held_out[0]));
  const key = ([name], k) => html("span", {}, html("span", { style: `color: ${pathColour(k)}` }, "━ "), name.slice(0, 40));
  legend.replaceChildren(...path.lines.slice(0, PATH_COLOURS.length).flatMap((line, k) => [key(line, k), " "]));
  const undrawn = path.undrawn ? ` ${whole(path.undrawn)} features that leave zero later are not drawn.` : "";
  setText(notes, `The dashed line is at the result's l1, ${path.chosen.toPrecision(4)}.${undrawn} The numbers are in path.csv.`);
  byId("path").hidden = false;
  if (run.own) byId("solution").after(byId("path"));
}
