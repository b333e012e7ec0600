// A path: the coefficients and the held-out loss against l1, which falls from left to right on a log scale.

const PATH_FRAME = { width: 560, height: 300, left: 76, right: 544, top: 24, bottom: 256 };
const PATH_COLOURS = ["#0f7bc4", "#d95f02", "#1b9e77", "#cc4c97", "#8a6fd1", "#b58900", "#17a2b8", "#d6403a"];
const LONGEST_PATH_NAME = 40;
const MOST_DECADES = 6; // that have a tick

const pathColour = (k) => PATH_COLOURS[k] ?? "var(--link)";
const shortNumber = (number) => String(Number(number.toPrecision(6)));

// Powers of ten, or the path's two ends if it spans too few of those.
function penaltyTicks(l1) {
  const first = Math.log10(l1[0]);
  const last = Math.log10(l1.at(-1));
  if (first - last < 2) return new Set([l1[0], l1.at(-1)]);
  const step = Math.max(1, (first - last) / MOST_DECADES);
  return ticks(last, first, step).map((power) => 10 ** power);
}

// Each line is [its name, its values]. `floor` is a level that the axis must show. `ink` is for a line that is
// no feature's, and so must not have a colour of the key.
function drawPath({ l1, chosen }, title, lines, floor, ink) {
  const { width, height, left, right, top, bottom } = PATH_FRAME;
  const first = Math.log10(l1[0]);
  const last = Math.log10(l1.at(-1));
  const values = lines.flatMap(([, line]) => line);
  const low = values.reduce((a, b) => Math.min(a, b), floor);
  const most = values.reduce((a, b) => Math.max(a, b), floor);
  const high = most - low > 1e-9 * Math.abs(most) ? most : low + (Math.abs(low) || 1);
  const share = (value) => (first > last ? (first - Math.log10(value)) / (first - last) : 0.5);
  const x = (value) => left + (right - left) * share(value);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${title} against l1` });
  function write(text, atX, atY, anchor) {
    picture.append(svg("text", { x: atX, y: atY, "text-anchor": anchor }, text));
  }

  for (const level of roundSteps(low, high)) {
    picture.append(svg("line", { x1: left, x2: right, y1: y(level), y2: y(level) }));
    write(shortNumber(level), left - 6, y(level) + 4, "end");
  }
  for (const value of penaltyTicks(l1)) {
    picture.append(svg("line", { x1: x(value), x2: x(value), y1: top, y2: bottom }));
    write(String(Number(value.toPrecision(3))), x(value), bottom + 16, "middle");
  }
  write("l1", (left + right) / 2, bottom + 36, "middle");
  write(title, left, top - 10, "start");
  picture.append(svg("line", { class: "chosen", x1: x(chosen), x2: x(chosen), y1: top, y2: bottom }));

  for (const [k, [name, line]] of [...lines.entries()].reverse()) {
    const points = line.map((value, i) => `${x(l1[i]).toFixed(1)},${y(value).toFixed(1)}`).join(" ");
    const stroke = ink ?? pathColour(k);
    picture.append(svg("polyline", { points, stroke }, svg("title", {}, name)));
    picture.append(svg("circle", { cx: x(chosen), cy: y(line[l1.indexOf(chosen)]), r: 3, fill: stroke }));
  }
  return picture;
}

function pathKeyEntry([name], k) {
  const stroke = html("span", { style: `color: ${pathColour(k)}` }, "━ ");
  const shown = name.length > LONGEST_PATH_NAME ? `${name.slice(0, LONGEST_PATH_NAME)}…` : name;
  return html("span", { title: name }, stroke, shown);
}

function showPath(run) {
  const { path } = run.solution;
  if (!path) return;
  const [, legend, plots, notes] = byId("path").children;
  plots.replaceChildren(drawPath(path, "coefficients", path.lines, 0));
  if (path.held_out) {
    const lines = [["held-out loss", path.held_out]];
    plots.append(drawPath(path, "mean held-out loss", lines, path.held_out[0], "var(--ink)"));
  }
  legend.replaceChildren(...path.lines.slice(0, PATH_COLOURS.length).map(pathKeyEntry));
  const said = [`the dashed line is at the result's l1, ${path.chosen.toPrecision(4)}`];
  if (path.undrawn) said.push(`${whole(path.undrawn)} features that leave zero later are not drawn`);
  said.push("the numbers are in path.csv");
  setText(notes, said.map(sentence).join(" "));
  byId("path").hidden = false;
  if (run.own) byId("solution").after(byId("path"));
}
