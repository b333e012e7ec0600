// Talking to the server: following a running cluster, and the panel of controls.

const ALLOWED = { kill: ["up", "paused"], restart: ["down"], pause: ["up"], unpause: ["paused"] };
const MOST_ROWS = 3000;
const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));

class Panel {
  constructor(run) {
    Object.assign(this, { run, agent: 0, state: null, onChoose: () => {} });
    byId("panel").hidden = byId("logged").hidden = false;
    for (let i = 0; i < run.names.length; i++) byId("chosen").append(html("option", { value: i }, agentName(run, i)));
    byId("chosen").addEventListener("change", (event) => this.choose(Number(event.target.value)));
    for (const action of Object.keys(ALLOWED)) {
      const onclick = (event) => event.target.ariaDisabled !== "true" && this.order(action, this.agent);
      byId("buttons").append(html("button", { id: action, onclick }, action[0].toUpperCase() + action.slice(1)));
    }
  }

  choose(agent) {
    this.agent = byId("chosen").value = agent;
    setText(byId("logged").firstElementChild, `Log of agent ${agentName(this.run, agent)}`);
    const links = this.run.links.filter((link) => link.includes(agent)).slice(0, 30);
    byId("link-buttons").replaceChildren(
      ...links.map((link) => html("button", { "data-link": link, onclick: () => this.toggle(...link) })));
    this.onChoose(agent);
    this.show(this.state);
  }

  isCut(link) {
    return this.state.cuts.some((cut) => String(cut) === link);
  }

  toggle(a, b) {
    if (this.state) this.order(this.isCut(`${a},${b}`) ? "heal" : "cut", a, b);
  }

  async order(...words) {
    try {
      const reply = await fetch(withKey("order"), { method: "POST", body: JSON.stringify(words) });
      setText(byId("said"), (await reply.json()).text);
    } catch {
      setText(byId("said"), "The server does not answer.");
    }
  }

  // `state` is null once the run is over.
  async show(state) {
    this.state = state;
    const { agent } = this;
    byId("buttons").hidden = byId("link-buttons").hidden = !state;
    setText(byId("chosen-state"), state ? state.agents[agent] : "");
    if (state) {
      for (const [action, states] of Object.entries(ALLOWED)) byId(action).ariaDisabled = !states.includes(state.agents[agent]);
      for (const button of byId("link-buttons").children)
        setText(button, `${this.isCut(button.dataset.link) ? "Heal" : "Cut"} ${button.dataset.link.replace(",", "–")}`);
    }
    const text = await fetch(withKey("log", `&agent=${agent}`)).then((reply) => reply.text(), () => null);
    const log = byId("log");
    if (text === null || agent !== this.agent || text === this.text) return;
    const atEnd = log.scrollTop + log.clientHeight > log.scrollHeight - 30;
    this.text = text;
    log.textContent = text.replace(/^[\d-]{10}T([\d:.]{12})\d*Z/gm, "$1");
    if (atEnd) log.scrollTop = log.scrollHeight;
  }
}

// Resolves when the run has ended.
async function follow(run, network, charts, panel) {
  let [eventBytes, hops] = [0, 0];
  for (;;) {
    const state = await (await fetch(withKey("state", `&offset=${run.offset}&events=${eventBytes}`))).json();
    if (state.status !== "running") return network.wave.stop();
    if (state.revision !== run.revision) return location.reload(), new Promise(() => {}); // the network may be another
    showRevisions(run, state.revisions);
    if (state.events) {
      showEvents(Object.assign(run, { events: state.events, tree: state.tree }));
      network.wave.showTree(Infinity);
    }
    [run.offset, eventBytes] = [state.offset, state.eventBytes];
    run.trace.push(...state.rows);
    if (run.trace.length > MOST_ROWS) run.trace = run.trace.filter((_, i) => i % 2 === 0);

    const awaited = state.awaited.slice(0, 10).map((i) => agentName(run, i)).join(", ");
    setText(byId("verdict"), awaited ? "▶ Waiting" : state.resting ? `✓ Resting at revision ${state.revision}` : "▶ Running");
    setText(byId("reason"), awaited
      ? `Nothing can be certified until the token reaches agent ${awaited} again.`
      : state.resting ? "The run goes on at the next join, leave or update."
      : "Select an agent to kill or pause it, or a link to cut it.");
    showFigures(run, state, [["agents up", `${state.agents.filter((s) => s === "up").length} of ${state.agents.length - run.left.length}`]]);
    network.showStates(state.agents, state.cuts);
    if (run.away) network.showAway(state.away);
    charts.forEach((chart) => chart.show(run.trace, run.events));
    panel.show(state);
    if (state.hops > hops && !awaited) network.wave.roll(run.latency >= 0.01 ? 1000 * run.latency : 500);
    else network.wave.stop();

    // The browser shares its cores with the agents: a token too fast to follow gets one frame now and then.
    const slow = (run.latency >= 0.01 || run.away) && state.hops - hops < 200;
    const steps = slow ? state.rows.filter((_, i) => i % Math.ceil(state.rows.length / 20) === 0) : state.rows.slice(-1);
    hops = state.hops;
    for (const row of steps.length ? steps : [null]) {
      if (row) network.moveToken(row[AGENT]);
      await sleep((slow ? 350 : 1500) / (steps.length || 1));
    }
  }
}
