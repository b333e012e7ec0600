// Replaying a finished run. Its moments are evenly spaced in time, so the token rests where it did.

const MOMENT_MS = 50;
const STATE_AFTER = {
  kill: "down",
  death: "down",
  restart: "up",
  up: "up",
  unpause: "up",
  pause: "paused",
  join: "up",
  leave: "left",
};

// Each agent's state, and the links that are cut.
function statesAt(run, seconds) {
  const founders = run.names.length - run.joined;
  const isOver = seconds === Infinity;
  const states = run.names.map((_, agent) => (agent < founders || isOver ? "up" : "unborn"));
  const cuts = new Set();
  for (const { at, event, agent, peer } of run.events) {
    if (at > seconds || typeof agent !== "number") continue;
    if (event in STATE_AFTER && states[agent] !== "left") states[agent] = STATE_AFTER[event];
    if (event === "cut") cuts.add(`${agent},${peer}`);
    if (event === "heal") cuts.delete(`${agent},${peer}`);
  }
  for (const [agent, at] of run.removals) {
    if (at <= seconds) states[agent] = "removed";
  }
  if (isOver) {
    for (const agent of run.left) states[agent] = "left";
  }
  return [states, [...cuts]];
}

class Replay {
  constructor(run, network, charts) {
    this.run = run;
    this.network = network;
    this.charts = charts;
    this.last = run.moments.length - 1;
    this.timer = null;
    this.slider = byId("moment");
    this.slider.max = this.last;
    this.slider.addEventListener("input", () => {
      this.pause();
      this.show(Number(this.slider.value));
    });
    byId("play").addEventListener("click", () => (this.timer ? this.pause() : this.play()));
    byId("replay").hidden = false;
    this.show(this.last);
  }

  show(place) {
    const { run, network } = this;
    const [seconds, hop, holders] = run.moments[place];
    const isOver = place === this.last;
    const upTo = isOver ? Infinity : seconds;
    const away = run.away?.findLast(([at]) => at <= seconds)?.[1] ?? [];
    this.slider.value = place;
    setText(byId("moment-text"), `hop ${whole(hop)}`);
    setText(byId("moment-time"), `at ${duration(seconds)}`);
    network.showHolders(holders.map(([number, agent]) => ({ number, agent })));
    network.wave.showTree(upTo);
    network.showStates(...statesAt(run, upTo), away);
    for (const chart of this.charts) chart.pointAt(isOver ? null : { [HOP]: hop, [SECONDS]: seconds });
    if (isOver) this.pause();
  }

  play() {
    if (Number(this.slider.value) === this.last) this.show(0);
    this.timer = setInterval(() => this.show(Number(this.slider.value) + 1), MOMENT_MS);
    this.network.wave.roll(MOMENT_MS);
    setText(byId("play"), "Pause");
  }

  pause() {
    clearInterval(this.timer);
    this.timer = null;
    this.network.wave.stop();
    setText(byId("play"), "Replay");
  }
}
