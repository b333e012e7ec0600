// The controls of a live run, and the chosen agent's log.

const ALLOWED = { kill: ["up", "paused"], restart: ["down"], pause: ["up"], unpause: ["paused"] };
const HOLDER_ACTIONS = ["kill", "pause"];
const MOST_LINK_BUTTONS = 30;
const LOG_EVERY_MS = 500;
const NEAR_END_PX = 30;
const LOG_DATE = /^[\d-]{10}T([\d:.]{12})\d*Z/gm;

// It keeps the focus when it is disabled, unlike a button with `disabled`.
function controlButton(attributes, text, act) {
  const button = html("button", attributes, text);
  button.addEventListener("click", () => {
    if (button.ariaDisabled !== "true") act();
  });
  return button;
}

class Panel {
  constructor(run) {
    this.run = run;
    this.agent = 0;
    this.links = [];
    this.state = null; // null unless the run is going on
    this.logText = "";
    this.logReadAt = -Infinity;
    this.isCatching = false;
    this.onChoose = () => {};
    byId("panel").hidden = false;
    byId("logged").hidden = false;
    run.names.forEach((_, agent) => byId("chosen").append(html("option", { value: agent }, agentName(run, agent))));
    byId("chosen").addEventListener("change", (event) => this.choose(Number(event.target.value)));
    for (const action of Object.keys(ALLOWED)) {
      const act = () => this.order(action, this.agent);
      byId("buttons").append(controlButton({ id: action }, capitalised(action), act));
    }
    for (const action of HOLDER_ACTIONS) {
      const act = () => this.hitHolder(action);
      byId("hit").before(controlButton({ id: `${action}-holder` }, `${capitalised(action)} the holder`, act));
    }
  }

  choose(agent) {
    this.agent = agent;
    byId("chosen").value = agent;
    setText(byId("logged").firstElementChild, `Log of agent ${agentName(this.run, agent)}`);
    this.links = this.run.links.filter((link) => link.includes(agent)).slice(0, MOST_LINK_BUTTONS);
    const buttons = this.links.map((link) => controlButton({ "data-link": link }, "", () => this.toggle(link)));
    byId("link-buttons").replaceChildren(...buttons);
    this.onChoose(agent);
    this.logReadAt = -Infinity;
    this.show(this.state);
  }

  isCut(link) {
    return this.state.cuts.some((cut) => link.every((agent) => cut.includes(agent)));
  }

  toggle(link) {
    if (this.state) this.order(this.isCut(link) ? "heal" : "cut", ...link);
  }

  async send(words) {
    try {
      const reply = await fetch(withKey("order"), { method: "POST", body: JSON.stringify(words) });
      return await reply.json();
    } catch {
      return { done: false, text: "the server does not answer", agent: null };
    }
  }

  async order(...words) {
    const { text } = await this.send(words);
    setText(byId("said"), `${capitalised(text)}.`);
  }

  // The launcher finds the holder, since the token may have moved on since it was drawn.
  async hitHolder(action) {
    this.isCatching = true;
    this.show(this.state);
    setText(byId("hit"), "Catching the holder…");
    const { done, text, agent } = await this.send([action, "holder"]);
    this.isCatching = false;
    setText(byId("hit"), done ? `${capitalised(text)}.` : `Missed: ${text}.`);
    this.choose(agent ?? this.agent); // so that one more click undoes it
  }

  show(state) {
    this.state = state;
    for (const id of ["buttons", "link-buttons", "holder-buttons"]) byId(id).hidden = !state;
    setText(byId("chosen-state"), state ? state.agents[this.agent] : "");
    if (state) this.showButtons(state);
    if (!state || performance.now() > this.logReadAt + LOG_EVERY_MS) this.showLog();
  }

  showButtons(state) {
    for (const [action, states] of Object.entries(ALLOWED)) {
      byId(action).ariaDisabled = !states.includes(state.agents[this.agent]);
    }
    for (const action of HOLDER_ACTIONS) byId(`${action}-holder`).ariaDisabled = state.resting || this.isCatching;
    this.links.forEach((link, place) => {
      const action = this.isCut(link) ? "Heal" : "Cut";
      setText(byId("link-buttons").children[place], `${action} ${linkName(this.run, link)}`);
    });
  }

  async showLog() {
    const { agent } = this;
    this.logReadAt = performance.now();
    let text;
    try {
      const reply = await fetch(withKey("log", `&agent=${agent}`));
      text = await reply.text();
    } catch {
      return;
    }
    if (agent !== this.agent || text === this.logText) return;
    const log = byId("log");
    const isAtEnd = log.scrollTop + log.clientHeight > log.scrollHeight - NEAR_END_PX;
    this.logText = text;
    log.textContent = text.replace(LOG_DATE, "$1");
    if (isAtEnd) log.scrollTop = log.scrollHeight;
  }

  // The server has gone.
  disable() {
    this.state = null;
    this.choose = () => {};
    setText(byId("chosen-state"), "unknown");
    for (const control of document.querySelectorAll("#panel button, #chosen, #holder-buttons button")) {
      control.disabled = true;
      control.ariaDisabled = true;
    }
  }
}
