// The network: agents and their states, links, and the token.

const LABELLED_UP_TO = 64;
const GRIPPED_UP_TO = 2500; // links; beyond, they are one path, and are cut from the agent's panel

class Network {
  constructor(home, run, onAgent, onLink) {
    const { points, radius, links } = run;
    const named = points.length <= LABELLED_UP_TO && run.names.some((name) => name.length > 2);
    this.nameSize = points.reduce((most, p) => Math.max(most, ...p), 600) / (points.length > 20 ? 48 : 28);
    const margin = Math.max(1.5 * radius, 14, named ? Math.max(4.5 * this.nameSize, 1.2 * radius + 1.5 * this.nameSize) : 0);
    const [width, height] = [0, 1].map((axis) => points.reduce((most, p) => Math.max(most, p[axis]), 1) + 2 * margin);
    Object.assign(this, { home, run, margin, width, states: [], lines: new Map(), holder: null });

    const ends = ([a, b]) => ({ x1: points[a][0], y1: points[a][1], x2: points[b][0], y2: points[b][1] });
    const picture = svg("svg", { viewBox: `${-margin} ${-margin} ${width} ${height}`, role: "group", "aria-label": "The network" });
    if (links.length > GRIPPED_UP_TO) {
      this.mesh = picture.appendChild(svg("path", { class: "link", opacity: 0.4 }));
      this.showAway([]);
    } else {
      for (const link of links) {
        this.lines.set(String(link), picture.appendChild(svg("line", { class: "link", ...ends(link) })));
        if (onLink) {
          const hint = svg("title", {}, `Cut or heal the link ${link.join(" – ")}`);
          picture.append(svg("line", { class: "grip", "data-link": link, ...ends(link), onclick: () => onLink(...link) }, hint));
        }
      }
    }
    this.wave = new Wave(run, picture);
    this.agents = points.map((point, i) => picture.appendChild(this.makeAgent(i, point, onAgent)));
    for (const i of run.slow ?? []) this.agents[i].classList.add("slow");
    this.token = html("div", { class: "token", hidden: "" });
    home.style.maxWidth = `${Math.round((620 * width) / Math.max(height, 0.6 * width))}px`;
    home.replaceChildren(picture, this.token);
    new ResizeObserver(() => {
      this.scale = home.clientWidth / width;
      this.moveToken(this.holder);
    }).observe(home);
  }

  makeAgent(i, point, onAgent) {
    const { radius, names } = this.run;
    const node = svg("g", { class: "agent up", "data-agent": i, transform: `translate(${point})` },
      svg("title", {}, `agent ${agentName(this.run, i)}`), svg("circle", { r: radius }), svg("path"));
    if (names.length <= LABELLED_UP_TO)
      node.append(svg("text", { "font-size": 1.08 * radius }, names[i].length <= 2 ? names[i] : idOf(this.run, i)));
    if (names.length <= LABELLED_UP_TO && names[i].length > 2) {
      const name = names[i].length > 16 ? `${names[i].slice(0, 15)}…` : names[i];
      node.append(svg("text", { class: "name", y: 1.1 * radius + 0.7 * this.nameSize, "font-size": this.nameSize }, name));
    }
    if (onAgent) {
      const onkeydown = (event) => ["Enter", " "].includes(event.key) && (event.preventDefault(), onAgent(i));
      fill(node, { role: "button", tabindex: names.length <= LABELLED_UP_TO ? 0 : -1, onclick: () => onAgent(i), onkeydown }, []);
    }
    return node;
  }

  showVisits(visits) {
    const most = visits.reduce((a, b) => Math.max(a, b), 1);
    this.agents.forEach((node, i) => {
      node.children[1].setAttribute("r", this.run.radius * (0.55 + 0.55 * Math.sqrt(visits[i] / most)));
      node.children[0].textContent = `agent ${agentName(this.run, i)}: ${whole(visits[i])} visits`;
    });
  }

  showStates(states, cuts) {
    const r = Math.max(0.7 * this.run.radius, 9);
    const cross = `M${-r},${-r}L${r},${r}M${-r},${r}L${r},${-r}`;
    const slash = `M${-r},${r}L${r},${-r}`;
    const signs = { up: "", down: cross, removed: slash, left: slash, unborn: "", paused: `M${-r / 2},${-r}V${r}M${r / 2},${-r}V${r}` };
    states.forEach((state, i) => {
      if (state === (this.states[i] ?? "up")) return;
      this.agents[i].classList.replace(this.states[i] ?? "up", state);
      this.agents[i].children[2].setAttribute("d", signs[state]);
    });
    this.states = states;
    const cut = new Set(cuts.map(String));
    for (const link of new Set([...cut, ...(this.cut ?? [])])) this.lines.get(link)?.classList.toggle("cut", cut.has(link));
    this.cut = cut;
  }

  // `places` are those in run.links of the links that are away by their timetables.
  showAway(places) {
    const [away, { links, points }] = [new Set(places), this.run];
    if (this.mesh) this.mesh.setAttribute("d", links.map(([a, b], k) => (away.has(k) ? "" : `M${points[a]}L${points[b]}`)).join(""));
    else links.forEach((link, k) => this.lines.get(String(link)).classList.toggle("away", away.has(k)));
  }

  choose(agent) {
    this.home.querySelector(".chosen")?.classList.remove("chosen");
    this.agents[agent].classList.add("chosen");
  }

  // The token is its own layer, so that moving it does not repaint the network.
  moveToken(agent) {
    this.holder = agent;
    this.token.hidden = agent == null || !this.scale;
    if (this.token.hidden) return;
    const size = 2.2 * this.run.radius * this.scale + 12;
    const [x, y] = this.run.points[agent].map((at) => (at + this.margin) * this.scale - size / 2);
    Object.assign(this.token.style, { width: `${size}px`, height: `${size}px`, transform: `translate(${x}px, ${y}px)` });
  }
}
