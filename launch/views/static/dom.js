// Building the page. Strings become text nodes, so nothing from a user's file is ever markup.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const ROWS_AT_ONCE = 200; // so that a large network's page opens quickly
const MOST_IN_A_LINE = 6;
const BYTE_UNITS = ["B", "kB", "MB", "GB"];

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
const svg = (tag, attributes = {}, ...children) => fill(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function definitions(list, pairs) {
  const items = pairs.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
  list.replaceChildren(...items);
}

function table(home, headings, count, cellsOf) {
  const body = html("tbody");
  const more = html("button", { onclick: extend }, "Show more");
  function extend() {
    const end = Math.min(count, body.rows.length + ROWS_AT_ONCE);
    for (let i = body.rows.length; i < end; i++) {
      const cells = cellsOf(i).map((cell) => html("td", {}, cell));
      body.append(html("tr", {}, ...cells));
    }
    more.hidden = body.rows.length === count;
  }
  extend();
  const head = html("thead", {}, html("tr", {}, ...headings.map((text) => html("th", { scope: "col" }, text))));
  home.replaceChildren(html("div", { class: "scroll", tabindex: 0 }, html("table", {}, head, body), more));
}

const whole = (n) => n.toLocaleString("en-US");
const tiny = (x, otherwise) => (x == null ? otherwise : x.toExponential(1));
const duration = (seconds) => (seconds < 1 ? `${(1000 * seconds).toFixed(1)} ms` : `${seconds.toFixed(2)} s`);
const capitalised = (text) => text[0].toUpperCase() + text.slice(1);
const idOf = (run, i) => String(run.ids?.[i] ?? i);
const agentName = (run, i) => (run.names[i] === idOf(run, i) ? run.names[i] : `${idOf(run, i)} (${run.names[i]})`);
const linkName = (run, [a, b]) => `${run.names[a]} – ${run.names[b]}`;
const withKey = (route, query = "") => `${route}${location.search}${query}`;
const prefersStillness = () => matchMedia("(prefers-reduced-motion)").matches;

function someOf(items, nameOf, most = MOST_IN_A_LINE) {
  const named = items.slice(0, most).map((item) => nameOf(item)).join(", ");
  return items.length > most ? `${named}, and ${whole(items.length - most)} more` : named;
}

function bytes(n) {
  const power = Math.min(BYTE_UNITS.length - 1, Math.floor(Math.log10(n || 1) / 3));
  return `${(n / 1000 ** power).toFixed(power ? 1 : 0)} ${BYTE_UNITS[power]}`;
}
