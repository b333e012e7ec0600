// The page's text and tables.

const VERDICTS = {
  converged: "✓ Converged",
  partial: "◐ Partial: certified without some agents",
  stopped: "■ Stopped without a certificate",
  crashed: "■ Crashed",
};

const STOPPED_WITH_BOUND = "■ Stopped before it converged";
const MOST_NAMED = 20; // of the agents that were left out

const secondsLabel = (run) => (run.virtual ? "virtual seconds" : "seconds");
const hasBound = (run) => run.result[run.proves] != null;

function showFigures(run, facts, more) {
  const proven = run.proves === "certified_gap" ? "certified gap of the objective" : "certified error";
  const figures = [["hops", whole(facts.hops)]];
  if (run.nonconvex) {
    figures.push(["objective", facts.objective?.toPrecision(6) ?? "unknown"]);
    figures.push(["gradient norm", tiny(facts.gradient_norm, "unknown")]);
  } else {
    figures.push([facts.absolute ? `${proven} (absolute)` : proven, tiny(facts[run.proves], "none")]);
    if (!("prices" in facts)) figures.push(["true error", tiny(facts.relative_error, "unknown")]);
  }
  if ("tracking_error" in facts) figures.push(["tracking error", tiny(facts.tracking_error, "unknown")]);
  definitions(byId("figures"), [...figures, ...more]);
  byId("figures").querySelector("dd").id = "hops";
}

function showSettings(run) {
  document.title = `${run.name} · StochaLM`;
  setText(byId("run"), `StochaLM · ${run.name} · ${run.method} on ${run.title}`);
  setText(byId("proves"), run.proves.replace("_", " "));
  setText(byId("command"), run.command);
  byId("notes").replaceChildren(...run.notes.map((note) => html("li", {}, note)));
  const settings = Object.entries(run.settings);
  table(byId("settings").lastElementChild, ["setting", "value"], settings.length, (i) => settings[i]);
}

function showEvents(run) {
  const { events } = run;
  byId("events").hidden = !events.length;
  table(byId("events").lastElementChild, [secondsLabel(run), "what happened"], events.length, (i) => {
    const { at, agent, text } = events[i];
    const who = typeof agent === "number" ? `agent ${agent}` : (agent ?? "");
    return [at.toFixed(2), new RegExp(`${who}\\b`).test(text) ? text : `${who}: ${text}`];
  });
}

function showRevisions(run, revisions) {
  const shown = JSON.stringify(revisions);
  if (shown === run.shownRevisions) return;
  run.shownRevisions = shown;
  byId("revisions").hidden = !revisions.length;
  const heading = ["revision", "change", "status", "agents", "rows", "hops", run.proves.replace("_", " ")];
  table(byId("revisions").lastElementChild, heading, revisions.length, (i) => {
    const { revision, change, status, members, rows, hops, certified } = revisions[revisions.length - 1 - i];
    return [whole(revision), change, status, whole(members), whole(rows), whole(hops), tiny(certified, "none")];
  });
}

function showTimeSpent(run) {
  const spent = Object.entries(run.result.time_spent ?? {});
  const total = spent.reduce((sum, [, seconds]) => sum + seconds, 0);
  const [, bar, list] = byId("spent").children;
  byId("spent").hidden = !total;
  bar.replaceChildren();
  const entries = [];
  for (const [what, seconds] of spent) {
    const share = seconds / total;
    const words = what === "waiting" ? "waiting for a link or an agent" : what;
    const name = html("span", {}, html("span", { class: `swatch ${what}` }), words);
    if (seconds) bar.append(html("div", { class: what, style: `flex: ${share}` }));
    entries.push([name, `${seconds.toFixed(2)} s (${Math.round(100 * share)}%)`]);
  }
  definitions(list, entries);
}

function showVerdict(run) {
  const { status, reason, left_out: leftOut } = run.result;
  const names = leftOut.slice(0, MOST_NAMED).map((i) => (run.site ? i : agentName(run, i)));
  const sentences = names.length ? [reason, `left out: ${names.join(", ")}`] : [reason];
  setText(byId("verdict"), status === "stopped" && hasBound(run) ? STOPPED_WITH_BOUND : VERDICTS[status]);
  setText(byId("reason"), sentences.map(sentence).join(" "));
}

function showResult(run) {
  const { result } = run;
  showVerdict(run);
  showFigures(run, result, [
    [secondsLabel(run), result.seconds.toFixed(2)],
    ["agents", whole(result.agents)],
    ...(result.revision ? [["revision", whole(result.revision)]] : []),
    ["messages", whole(result.messages)],
    ["sent", bytes(result.bytes)],
    ...(result.violation ? [["constraint violation", tiny(result.violation)]] : []),
  ]);

  showModel(run);
  showPath(run);
  showTimeSpent(run);
  byId("agents").hidden = false;
  table(byId("agents").lastElementChild, ["agent", "visits", "computing", "sent", "restarts", "log"], run.agents.length, (i) => {
    const [visits, seconds, sent, restarts] = run.agents[i];
    const href = run.served ? withKey("log", `&agent=${i}&all=1`) : run.site ? "agent.log" : `agents/${i}/agent.log`;
    const link = html("a", { href, "aria-label": `The log of agent ${i}` }, "log");
    return [agentName(run, i) + (run.slow?.includes(i) ? ", slow" : ""), whole(visits), duration(seconds), bytes(sent), whole(restarts), link];
  });
}
