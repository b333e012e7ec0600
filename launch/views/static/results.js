// A table of results, made to be copied and printed: it has every row from the start, and no number breaks in two.

const MOST_COLUMNS_ON_A_PHONE = 3;

const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}.`;
const warningLine = (text) => html("p", { class: "warning" }, sentence(text));

function unbrokenWords(text) {
  return text.split(/( )/).map((word) => (word === " " ? word : html("span", { class: "unbroken" }, word)));
}

// `content` is as in copying.js. `plot` makes a last column: it has an `axis`, and a picture for each of the `rows`.
function showResultsTable(home, content, plot) {
  const { heading, cells, textColumns } = content;
  const kindOf = (k) => (k < textColumns ? "words" : "numbers");
  function drawCell(text, k) {
    const parts = k < textColumns ? [text] : unbrokenWords(text);
    return html("td", { class: kindOf(k), "data-heading": heading[k] }, ...parts);
  }
  const head = html("tr", {}, ...heading.map((text, k) => html("th", { class: kindOf(k), scope: "col" }, text)));
  const rows = cells.map((row) => html("tr", {}, ...row.map(drawCell)));
  if (plot) {
    head.append(html("th", { class: "plot", "aria-hidden": "true" }, plot.axis));
    rows.forEach((row, i) => row.append(html("td", { class: "plot", "aria-hidden": "true" }, plot.rows[i])));
  }
  const isWide = plot || heading.length > MOST_COLUMNS_ON_A_PHONE;
  const kind = isWide ? "results wide" : "results";
  const element = html("table", { class: kind }, html("thead", {}, head), html("tbody", {}, ...rows));
  home.replaceChildren(html("div", { class: "scroll", tabindex: 0 }, element), copyButtons(content));
  document.addEventListener("copy", (event) => element.isConnected && copySelectedRows(event, element, content));
}
