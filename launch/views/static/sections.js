// The page's text and tables.

const VERDICTS = {
  converged: "✓ Converged",
  partial: "◐ Partial: certified without some agents",
  stopped: "■ Stopped without a certificate",
  crashed: "■ Crashed",
};

const secondsLabel = (run) => (run.virtual ? "virtual seconds" : "seconds");

function showFigures(run, facts, more) {
  const proven = run.proves === "certified_gap" ? "certified gap of the objective" : "certified error";
  definitions(byId("figures"), [
    ["hops", whole(facts.hops)],
    [facts.absolute ? `${proven} (absolute)` : proven, tiny(facts[run.proves], "none")],
    ...(run.nonconvex
      ? [["objective", facts.objective?.toPrecision(6) ?? "unknown"], ["gradient norm", tiny(facts.gradient_norm, "unknown")]]
      : [["true error", tiny(facts.relative_error, "unknown")]]),
    ...("tracking_error" in facts ? [["tracking error", tiny(facts.tracking_error, "unknown")]] : []),
    ...more,
  ]);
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
  bar.replaceChildren(...spent.filter(([, seconds]) => seconds).map(([what, seconds]) => html("div", { class: what, style: `flex: ${seconds / total}` })));
  definitions(list, spent.map(([what, seconds]) => [
    html("span", {}, html("span", { class: `swatch ${what}` }), what === "waiting" ? "waiting for a link or an agent" : what),
    `${seconds.toFixed(2)} s (${Math.round((100 * seconds) / total)}%)`,
  ]));
}

function showResult(run) {
  const { result } = run;
  const leftOut = result.left_out.slice(0, 20).map((i) => (run.site ? i : agentName(run, i))).join(", ");
  setText(byId("verdict"), VERDICTS[result.status]);
  setText(byId("reason"), `${result.reason[0].toUpperCase()}${result.reason.slice(1)}.${leftOut && ` Left out: ${leftOut}.`}`);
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
