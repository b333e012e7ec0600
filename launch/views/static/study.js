// A study's report: its warnings, figures, tables and settings.

function studyFigure({ name, title, source, inches }) {
  const picture = html("img", { src: source, alt: title, style: `--inches: ${inches}` });
  const caption = html("figcaption", { class: "quiet" }, `The study's folder has this as ${name}.png, .svg and .pdf.`);
  const figure = html("figure", {}, html("div", { class: "scroll", tabindex: 0 }, picture), caption);
  return html("section", {}, html("h2", {}, title), figure);
}

function studyTable({ name, title, about, ...content }) {
  const home = html("div");
  showResultsTable(home, content);
  return html("section", { id: name }, html("h2", {}, title), home, html("p", { class: "quiet" }, about));
}

function showStudy(study) {
  document.title = `${study.name} · StochaLM`;
  setText(byId("study"), `StochaLM · ${study.name}`);
  setText(byId("title"), study.title);
  setText(byId("problem"), study.problem);
  byId("warnings").append(...study.warnings.map((text) => html("p", { class: "warning" }, `Warning: ${text}.`)));
  byId("pictures").append(...study.figures.map(studyFigure));
  byId("tables").append(...study.tables.map(studyTable));
  byId("notes").append(...study.notes.map((note) => html("li", {}, note)));
  const settings = Object.entries(study.settings);
  table(byId("settings").lastElementChild, ["setting", "value"], settings.length, (i) => settings[i]);
}

showStudy(JSON.parse(byId("content").textContent));
