// A table on the clipboard: as text, Markdown or LaTeX.
// A table is { heading, cells, textColumns }. Its first `textColumns` columns hold users' text, and the rest our numbers.

// As in our CSV files, and also a quote, which a spreadsheet takes off before it looks for a formula.
const FORMULA_START = /^\s*[-=+@"]/;
const LINE_BREAKERS = /[\p{Cc}\u2028\u2029]/gu;
const MARKDOWN_SIGNS = /[\\`*_[\]<>|~&$]/g;
const LATEX_SIGNS = /[\\{}&%$#_~^<>|"`]|-(?=-)/g;
const LATEX_WORDS = {
  "\\": "\\textbackslash{}",
  "~": "\\textasciitilde{}",
  "^": "\\textasciicircum{}",
  "<": "\\textless{}",
  ">": "\\textgreater{}",
  "|": "\\textbar{}",
  '"': "\\texttt{\\char34}",
  "`": "\\textasciigrave{}",
  "-": "-{}",
};
const LATEX_ROW_OPTION = /^\s*[[*]/; // the \\ that ends the row before would take these for its own
const WRITTEN_NUMBER = /(-?\d+(?:\.\d+)?)(?:e([-+]\d+))?/g;

// The heading and the rows, with each cell on one line and passed through `ofText` or `ofNumbers`.
function escapedRows({ heading, cells, textColumns }, ofText, ofNumbers) {
  const oneLine = (cell) => cell.replace(LINE_BREAKERS, " ");
  const escaped = (cell, k) => (k < textColumns ? ofText(oneLine(cell)) : ofNumbers(cell));
  return [heading.map(oneLine).map(ofText), ...cells.map((row) => row.map(escaped))];
}

function spreadsheetRows(content) {
  const inert = (text) => (FORMULA_START.test(text) ? `'${text}` : text);
  return escapedRows(content, inert, String);
}

const joinedLines = (lines) => `${lines.join("\n")}\n`;
const tabbedLines = (rows) => joinedLines(rows.map((row) => row.join("\t")));
const tableAsText = (content) => tabbedLines(spreadsheetRows(content));

function tableAsMarkdown(content) {
  const escaped = (text) => text.replace(MARKDOWN_SIGNS, "\\$&");
  const [heading, ...rows] = escapedRows(content, escaped, escaped);
  const alignment = heading.map((_, k) => (k < content.textColumns ? ":--" : "--:"));
  return joinedLines([heading, alignment, ...rows].map((row) => `| ${row.join(" | ")} |`));
}

function latexText(text) {
  const escaped = text.replace(LATEX_SIGNS, (sign) => LATEX_WORDS[sign] ?? `\\${sign}`);
  const needsGuard = LATEX_ROW_OPTION.test(escaped) || FORMULA_START.test(escaped);
  return needsGuard ? `{}${escaped}` : escaped;
}

function latexNumbers(text) {
  const typeset = (_, digits, power) => (power ? `$${digits}\\times10^{${Number(power)}}$` : `$${digits}$`);
  return text.replace(WRITTEN_NUMBER, typeset).replace("<", LATEX_WORDS["<"]);
}

function tableAsLatex(content) {
  const lines = escapedRows(content, latexText, latexNumbers).map((row) => `${row.join(" & ")} \\\\`);
  const alignment = content.heading.map((_, k) => (k < content.textColumns ? "l" : "r")).join("");
  const body = ["\\hline", lines[0], "\\hline", ...lines.slice(1), "\\hline"];
  return joinedLines([`\\begin{tabular}{${alignment}}`, ...body, "\\end{tabular}"]);
}

const COPY_FORMS = { text: tableAsText, Markdown: tableAsMarkdown, LaTeX: tableAsLatex };

// Returns whether it worked. Unlike navigator.clipboard, this needs no permission, wherever the page came from.
function putOnClipboard(text) {
  function supply(event) {
    event.clipboardData.setData("text/plain", text);
    event.preventDefault();
    event.stopPropagation();
  }
  window.addEventListener("copy", supply, true);
  const worked = document.execCommand("copy");
  window.removeEventListener("copy", supply, true);
  return worked;
}

function copyButtons(content) {
  const said = html("span", { class: "quiet", role: "status" });
  const buttons = Object.entries(COPY_FORMS).map(([name, write]) => {
    function onclick() {
      const worked = putOnClipboard(write(content));
      setText(said, worked ? `Copied as ${name}.` : "The browser refused. Select the table, and copy that.");
    }
    return html("button", { onclick }, `Copy as ${name}`);
  });
  return html("div", { class: "row copies" }, ...buttons, said);
}

// A selection of several cells is copied as whole rows. The browser's own copy would follow the layout, which on a
// phone has a line for each cell, and it would not guard against formulas.
function copySelectedRows(event, element, content) {
  const selection = getSelection();
  if (!selection.rangeCount) return;
  const range = selection.getRangeAt(0);
  const isSelected = (node) => selection.containsNode(node, true);
  const isInside = element.closest("section").contains(range.commonAncestorContainer);
  if (!isInside || [...element.querySelectorAll("td, th")].filter(isSelected).length < 2) return;
  const rows = spreadsheetRows(content).filter((_, i) => isSelected(element.rows[i]));
  const markup = html("table", {}, ...rows.map((row) => html("tr", {}, ...row.map((cell) => html("td", {}, cell)))));
  event.clipboardData.setData("text/plain", tabbedLines(rows));
  event.clipboardData.setData("text/html", markup.outerHTML);
  event.preventDefault();
}
