// One page for both uses. A report is a finished run with no server behind it.

function keyOf(run) {
  const entries = run.walk === "wave" ? ["◎ root", "━ tree", "● wave"] : ["◎ token"];
  entries.push("✕ down", "‖ paused", "╱ removed or left", "╍ cut (red)");
  if (run.away) entries.push("┈ away for now (orange)");
  if (run.slow?.length) entries.push(`◌ ${run.slowness} times slower`);
  return entries.map((entry) => entry.replaceAll(" ", "\u00a0")).join(" · ");
}

function showSite(run) {
  setText(byId("key"), "This agent and its neighbours.");
  if (run.result) showResult(run);
  else setText(byId("verdict"), "▶ No result yet");
}

function showWork(run, network) {
  const visits = run.agents.map(([count]) => count);
  const least = visits.reduce((a, b) => Math.min(a, b));
  const most = visits.reduce((a, b) => Math.max(a, b));
  network.showVisits(visits);
  setText(byId("key"), `Size shows visits, from ${whole(least)} to ${whole(most)} · ${keyOf(run)}`);
}

function showEnd(run, network, charts, autoplay) {
  for (const chart of charts) chart.show(run.trace, run.events);
  showLatestEvents(run);
  showRevisions(run, run.revisions ?? []);
  network.wave.showTree(Infinity);
  byId("errors").hidden = Boolean(run.site || run.nonconvex);
  if (run.site) return showSite(run);
  showWork(run, network);
  if (!run.result) return setText(byId("verdict"), "▶ Still running when this report was written");
  showResult(run);
  network.showStates(...statesAt(run, Infinity), []);
  if (!run.moments.length) return;
  const replay = new Replay(run, network, charts);
  if (autoplay) replay.play();
}

async function main() {
  const first = JSON.parse(byId("content").textContent);
  const wasOver = Boolean(first.result);
  const panel = first.served ? new Panel(first) : null;
  const onAgent = panel ? (agent) => panel.choose(agent) : null;
  const onLink = panel && !wasOver ? (link) => panel.toggle(link) : null;
  const network = new Network(byId("network"), first, onAgent, onLink);
  const charts = [new Chart(byId("by-hop"), HOP, "hop"), new Chart(byId("by-time"), SECONDS, secondsLabel(first))];
  setText(byId("key"), keyOf(first));
  showSettings(first);
  if (panel) {
    panel.onChoose = (agent) => network.choose(agent);
    panel.choose(0);
    keepServerOpen(panel);
  }
  const run = panel && !wasOver ? await followToEnd(first, network, charts, panel) : first;
  if (run) showEnd(run, network, charts, Boolean(panel) && wasOver && !prefersStillness());
}

main();
