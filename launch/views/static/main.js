// One page for both uses. A report is a finished run with no server behind it.

const STATE_AFTER = { kill: "down", death: "down", restart: "up", up: "up", unpause: "up", pause: "paused", join: "up", leave: "left", remove: "removed" };

function statesAt(run, seconds) {
  const states = run.names.map((_, i) => (i < run.names.length - run.joined ? "up" : "unborn"));
  const cuts = new Set();
  for (const { at, event, agent, peer } of run.events) {
    if (at > seconds || typeof agent !== "number") continue;
    if (event in STATE_AFTER) states[agent] = STATE_AFTER[event];
    if (event === "cut") cuts.add(`${agent},${peer}`);
    if (event === "heal") cuts.delete(`${agent},${peer}`);
  }
  if (seconds === Infinity) {
    states.forEach((state, i) => state === "unborn" && (states[i] = "up"));
    for (const agent of run.result.left_out) states[agent] = "removed";
    for (const agent of run.left) states[agent] = "left";
  }
  return [states, [...cuts]];
}

function offerReplay(run, network, charts) {
  const [slider, button, last] = [byId("moment"), byId("play"), run.trace.length - 1];
  let timer = null;
  function showMoment(i) {
    const row = run.trace[i];
    slider.value = i;
    setText(byId("moment-text"), `hop ${whole(row[HOP])}`);
    network.moveToken(row[AGENT]);
    network.wave.showTree(i === last ? Infinity : row[SECONDS]);
    network.showStates(...statesAt(run, i === last ? Infinity : row[SECONDS]));
    if (run.away) network.showAway(run.away.findLast(([at]) => at <= row[SECONDS])?.[1] ?? []);
    charts.forEach((chart) => chart.pointAt(i === last ? null : row));
    if (i === last) pause();
  }
  function pause() {
    timer = clearInterval(timer);
    network.wave.stop();
    setText(button, "Replay");
  }
  function play() {
    if (Number(slider.value) === last) showMoment(0);
    timer = setInterval(() => showMoment(Math.min(last, Number(slider.value) + 1)), 50);
    network.wave.roll(50);
    setText(button, "Pause");
  }
  byId("replay").hidden = false;
  slider.max = last;
  slider.addEventListener("input", () => (pause(), showMoment(Number(slider.value))));
  button.addEventListener("click", () => (timer ? pause() : play()));
  showMoment(last);
  return play;
}

async function main() {
  let run = JSON.parse(byId("content").textContent);
  const wasOver = Boolean(run.result);
  const panel = run.served ? new Panel(run) : null;
  const onLink = panel && !wasOver ? (a, b) => panel.toggle(a, b) : null;
  const network = new Network(byId("network"), run, panel && ((agent) => panel.choose(agent)), onLink);
  const charts = [new Chart(byId("by-hop"), HOP, "hop"), new Chart(byId("by-time"), SECONDS, secondsLabel(run))];
  const token = run.walk === "wave" ? ["◎ root", "━ tree", "● wave"] : ["◎ token"];
  const world = [...(run.away ? ["┈ away for now"] : []), ...(run.slow?.length ? [`◌ ${run.slowness} times slower`] : [])];
  const key = [...token, "✕ down", "‖ paused", "╱ removed or left", "┄ cut", ...world].map((k) => k.replaceAll(" ", "\u00a0")).join(" · ");
  setText(byId("key"), key);
  showSettings(run);
  if (panel) {
    panel.onChoose = (agent) => network.choose(agent);
    panel.choose(0);
    const timer = setInterval(() => fetch(withKey("open")).catch(() => clearInterval(timer)), 10000); // keeps --watch serving
  }
  while (panel && !run.result) {
    try {
      await follow(run, network, charts, panel);
      run = { ...(await (await fetch(withKey("content"))).json()), served: true };
    } catch {
      setText(byId("verdict"), "■ The server has gone");
      return setText(byId("reason"), "Run stochalm watch for a new address, or open report.html.");
    }
    panel.show(null);
  }
  charts.forEach((chart) => chart.show(run.trace, run.events));
  showEvents(run);
  showRevisions(run, run.revisions ?? []);
  network.wave.showTree(Infinity);
  byId("errors").hidden = Boolean(run.site || run.nonconvex);
  if (run.site) {
    setText(byId("key"), "This agent and its neighbours.");
    return run.result ? showResult(run) : setText(byId("verdict"), "▶ No result yet");
  }
  const visits = run.agents.map((agent) => agent[0]);
  const [least, most] = [Math.min, Math.max].map((pick) => whole(visits.reduce((a, b) => pick(a, b))));
  network.showVisits(visits);
  setText(byId("key"), `Size shows visits, from ${least} to ${most} · ${key}`);
  if (!run.result) return setText(byId("verdict"), "▶ Still running when this report was written");
  showResult(run);
  if (run.trace.length > 1) {
    const play = offerReplay(run, network, charts);
    if (run.served && wasOver && !matchMedia("(prefers-reduced-motion)").matches) play();
  }
}

main();
