// The network: agents and their states, links, and the tokens.

const GRIPPED_UP_TO = 2500; // links; beyond, they are one path, and are cut from the agent's panel
const TALLEST_MAP_PX = 620;
const FLATTEST_MAP = 0.6; // its height to its width, which leaves room to zoom
const NAMED_MARGIN = 60;
const LEAST_MARGIN = 14;
const LEAST_SIGN = 9;
const SHRINKING = 0.75; // agents shrink by this power of the zoom, so that crowds come apart
const RING_RADII = 2.2; // a token's ring is this many of its agent's radii across,
const RING_PX = 12; // and this much more

function mapOf({ points, radius, names }) {
  const isNamed = names.some((name) => name.length > LONGEST_INSIDE);
  const margin = Math.max(2 * radius, LEAST_MARGIN, isNamed ? radius + NAMED_MARGIN : 0);
  const extent = (axis) => points.reduce((most, point) => Math.max(most, point[axis]), 1);
  const width = extent(0) + 2 * margin;
  const height = Math.max(extent(1) + 2 * margin, FLATTEST_MAP * width);
  return { left: -margin, top: (extent(1) - height) / 2, width, height };
}

function signOf(state, radius) {
  const r = Math.max(0.7 * radius, LEAST_SIGN);
  const slash = `M${-r},${r}L${r},${-r}`;
  const bars = `M${-r / 2},${-r}V${r}M${r / 2},${-r}V${r}`;
  return { down: `${slash}M${-r},${-r}L${r},${r}`, removed: slash, left: slash, paused: bars }[state] ?? "";
}

class Network {
  // `onAgent` and `onLink` are null where those cannot be selected.
  constructor(home, run, onAgent, onLink) {
    this.home = home;
    this.run = run;
    this.states = run.names.map(() => "up");
    this.cuts = new Set();
    this.away = new Set();
    this.holders = [];
    this.chosen = null;
    this.picture = svg("svg", { role: "group", "aria-label": "The network" });
    this.addLinks(onLink);
    this.wave = new Wave(run, this.picture);
    this.agents = run.points.map((_, agent) => this.addAgent(agent, onAgent));
    this.labels = new Labels(run);
    this.rings = html("div", { class: "rings" }); // a layer of their own, so that a move does not repaint the network

    const map = mapOf(run);
    this.viewport = new Viewport(home, map, () => this.showView());
    home.style.maxWidth = `${Math.round((TALLEST_MAP_PX * map.width) / map.height)}px`;
    home.replaceChildren(this.picture, this.rings, this.labels.layer);
    this.showView();
    byId("zoom-in").addEventListener("click", () => this.viewport.zoomBy(ZOOM_STEP));
    byId("zoom-out").addEventListener("click", () => this.viewport.zoomBy(1 / ZOOM_STEP));
    byId("zoom-all").addEventListener("click", () => this.viewport.zoomBy(1 / MOST_ZOOM));
  }

  addLinks(onLink) {
    const { links, points } = this.run;
    this.paths = {};
    for (const kind of ["present", "away", "cut"]) {
      this.paths[kind] = svg("path", { class: `link ${kind}` });
    }
    const isDense = links.length > GRIPPED_UP_TO;
    this.picture.classList.toggle("dense", isDense);
    this.showLinks();
    if (!onLink || isDense) return;
    for (const link of links) {
      const [a, b] = link;
      const ends = { x1: points[a][0], y1: points[a][1], x2: points[b][0], y2: points[b][1] };
      const hint = svg("title", {}, `Cut or heal ${linkName(this.run, link)}`);
      this.picture.append(svg("line", { class: "grip", "data-link": link, ...ends, onclick: () => onLink(link) }, hint));
    }
  }

  addAgent(agent, onAgent) {
    const { points, radius, slow } = this.run;
    const title = svg("title", {}, `agent ${agentName(this.run, agent)}`);
    const circle = svg("circle", { r: radius });
    const sign = svg("path");
    const place = `translate(${points[agent]})`;
    const node = svg("g", { class: "agent up", "data-agent": agent, transform: place }, title, circle, sign);
    node.classList.toggle("slow", Boolean(slow?.includes(agent)));
    if (onAgent) {
      const onkeydown = (event) => {
        if (event.key !== "Enter" && event.key !== " ") return;
        event.preventDefault();
        onAgent(agent);
      };
      fill(node, { role: "button", tabindex: -1, onclick: () => onAgent(agent), onkeydown }, []);
    }
    this.picture.append(node);
    return { node, title, circle, sign };
  }

  get shrink() {
    return this.viewport.zoom ** -SHRINKING;
  }

  get radiusPx() {
    return this.run.radius * this.shrink * this.viewport.scale;
  }

  showView() {
    this.picture.setAttribute("viewBox", this.viewport.viewBox);
    this.picture.style.setProperty("--shrink", this.shrink);
    this.showLabels();
    this.showHolders(this.holders);
  }

  showLabels() {
    if (this.viewport.widthPx) this.labels.show(this.viewport, this.radiusPx, this.chosen, this.states);
  }

  showVisits(visits) {
    const most = visits.reduce((a, b) => Math.max(a, b), 1);
    this.agents.forEach(({ title, circle }, agent) => {
      circle.setAttribute("r", this.run.radius * (0.55 + 0.55 * Math.sqrt(visits[agent] / most)));
      title.textContent = `agent ${agentName(this.run, agent)}: ${whole(visits[agent])} visits`;
    });
  }

  // `away` has the places in run.links of the links that are away by their timetables.
  showStates(states, cuts, away) {
    const shown = JSON.stringify([states, cuts, away]);
    if (shown === this.shown) return;
    this.shown = shown;
    states.forEach((state, agent) => {
      if (state === this.states[agent]) return;
      const { node, sign } = this.agents[agent];
      node.classList.replace(this.states[agent], state);
      sign.setAttribute("d", signOf(state, this.run.radius));
    });
    this.states = states;
    this.cuts = new Set(cuts.map(String));
    this.away = new Set(away);
    this.showLinks();
    this.showLabels();
  }

  // Each kind is one path, which is in the picture only if it has a link.
  showLinks() {
    const { links, points } = this.run;
    const lines = { present: [], away: [], cut: [] };
    links.forEach(([a, b], place) => {
      if (this.states[a] === "unborn" || this.states[b] === "unborn") return;
      let kind = "present";
      if (this.away.has(place)) kind = "away";
      if (this.cuts.has(`${a},${b}`) || this.cuts.has(`${b},${a}`)) kind = "cut";
      lines[kind].push(`M${points[a]}L${points[b]}`);
    });
    for (const [kind, path] of Object.entries(this.paths)) {
      path.setAttribute("d", lines[kind].join(""));
      if (!lines[kind].length) path.remove();
      else if (!path.parentNode) this.picture.prepend(path);
    }
  }

  showComputing(agents) {
    for (const node of this.picture.querySelectorAll(".at-work")) node.classList.remove("at-work");
    for (const agent of agents) this.agents[agent]?.node.classList.add("at-work");
  }

  choose(agent) {
    this.agents[this.chosen]?.node.classList.remove("chosen");
    this.agents[agent].node.classList.add("chosen");
    this.chosen = agent;
    this.showLabels();
    if (this.viewport.widthPx) this.viewport.bringIntoView(this.run.points[agent]);
  }

  // Each is { number, agent, doing }.
  showHolders(holders) {
    this.holders = holders;
    const size = RING_RADII * this.radiusPx + RING_PX;
    const rings = holders.map(({ number, agent, doing }) => {
      const [x, y] = this.viewport.pixelOf(this.run.points[agent]);
      const style = `width: ${size}px; height: ${size}px; transform: translate(${x - size / 2}px, ${y - size / 2}px)`;
      const facts = { "data-token": number, "data-holder": agent, "data-doing": doing ?? "" };
      const ring = html("div", { class: "token", ...facts, style });
      const together = holders.filter((other) => other.agent === agent).map((other) => other.number);
      if (this.run.tokens > 1 && number === together.at(-1)) ring.append(html("b", {}, someOf(together, String)));
      return ring;
    });
    this.rings.replaceChildren(...rings);
  }

  // Nothing is known of the run any more.
  forget() {
    this.showStates(this.states.map(() => "unknown"), [], []);
    this.showComputing([]);
    this.showHolders([]);
    this.wave.stop();
    for (const grip of this.picture.querySelectorAll(".grip")) grip.remove();
  }
}
