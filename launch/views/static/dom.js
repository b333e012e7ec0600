// Building the page. Strings become text nodes, so nothing from a user's file is ever markup.

const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children);
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function definitions(list, pairs) {
  list.replaceChildren(...pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))));
}

// Rows are added a few hundred at a time, so that a large network's page opens quickly.
function table(home, headings, count, cellsOf) {
  const body = html("tbody");
  const more = html("button", { onclick: extend }, "Show more");
  function extend() {
    for (let i = body.rows.length, end = Math.min(count, i + 200); i < end; i++)
      body.append(html("tr", {}, ...cellsOf(i).map((cell) => html("td", {}, cell))));
    more.hidden = body.rows.length === count;
  }
  extend();
  const head = html("thead", {}, html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text))));
  home.replaceChildren(html("div", { class: "scroll", tabindex: 0 }, html("table", {}, head, body), more));
}

const whole = (n) => n.toLocaleString("en-US");
const tiny = (x, otherwise) => (x == null ? otherwise : x.toExponential(1));
const idOf = (run, i) => String(run.ids?.[i] ?? i);
const agentName = (run, i) => (run.names[i] === idOf(run, i) ? run.names[i] : `${idOf(run, i)} (${run.names[i]})`);
const withKey = (route, query = "") => `${route}${location.search}${query}`;

function bytes(n) {
  const power = Math.min(3, Math.floor(Math.log10(n || 1) / 3));
  return `${(n / 1000 ** power).toFixed(power ? 1 : 0)} ${["B", "kB", "MB", "GB"][power]}`;
}
