// The section on the model, or on the decisions, and its place on the page.

const CERTIFIED_STATUSES = ["converged", "partial"];
const ACCURACY_IF_NOT_CONVEX =
  "The loss is not convex, so there is no error to measure. " +
  "A small gradient proves no minimum, and a lower objective may lie elsewhere.";
const ACCURACY_OF_DECISIONS = "How near the cost is to the least, and how well the decisions balance.";

function modelHeading(run, isDecisions) {
  const name = isDecisions ? "Decisions" : "Model";
  if (CERTIFIED_STATUSES.includes(run.result.status)) return name;
  const soFar = isDecisions ? "Prices so far" : "Model so far";
  return hasBound(run) ? `${soFar}, not converged` : `${soFar}, not certified`;
}

function showModel(run) {
  const { title, heading, cells, rows, ratio, figures, warnings, about } = run.solution;
  const [name, cautions, home, facts, notes] = byId("solution").children;
  const isDecisions = "prices" in run.result;
  const forest = isDecisions ? null : drawForest(rows, ratio);
  setText(name, modelHeading(run, isDecisions));
  cautions.replaceChildren(...warnings.map(warningLine));
  if (cells.length) showResultsTable(home, { heading, cells, textColumns: 1 }, forest);
  definitions(facts, figures);
  setText(notes, (forest ? [...about, forest.about] : about).map(sentence).join(" "));
  byId("solution").hidden = false;
  if (run.own || isDecisions) putModelFirst(run.result.status === "converged" && title);
  const accuracy = byId("accuracy").querySelector("p");
  if (run.nonconvex) setText(accuracy, ACCURACY_IF_NOT_CONVEX);
  if (isDecisions) setText(accuracy, ACCURACY_OF_DECISIONS);
}

// With the user's own data, the model is the news. The certificate is about the arithmetic, and goes below it.
// Without a `title` the verdict is a warning, and stays on top.
function putModelFirst(title) {
  const accuracy = byId("accuracy");
  if (!accuracy.hidden) return;
  accuracy.hidden = false;
  if (title) {
    const verdict = byId("verdict");
    verdict.replaceWith(html("h1", { id: "outcome" }, title));
    accuracy.append(html("p", { id: "verdict" }, verdict.textContent), byId("reason"));
  }
  accuracy.append(byId("figures"));
  document.querySelector("main").prepend(byId("solution"), accuracy);
}
