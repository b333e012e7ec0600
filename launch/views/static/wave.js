// Under --walk wave: the tree that the agents built, and a front that runs down it and back.
// Agents record their place in the tree, and not each part, so the front shows the waves' path at a pace of its own.

const SHORTEST_WAVE_STEP_MS = 120;
const FRONT_RADII = 3.4; // the front's width

class Wave {
  constructor(run, picture) {
    this.run = run;
    this.levels = []; // a path of dots for each
    this.step = 0;
    this.timer = null;
    this.shown = "";
    this.tree = svg("path", { class: "tree" });
    this.front = svg("path", { class: "front", style: `stroke-width: calc(${FRONT_RADII * run.radius}px * var(--shrink))` });
    picture.append(this.tree, this.front);
  }

  showTree(seconds) {
    const changes = this.run.tree.filter(([at]) => at <= seconds);
    const shown = `${changes.length} ${changes.at(-1)}`;
    if (shown === this.shown) return;
    this.shown = shown;

    const { points } = this.run;
    const parents = new Map(changes.map(([, agent, parent]) => [agent, parent]));
    const children = points.map(() => []);
    for (const [agent, parent] of parents) children[parent]?.push(agent);
    const root = changes.findLast(([, , parent]) => parent === null)?.[1];
    const branches = [];
    let level = root === undefined ? [] : [root];
    this.levels = [];
    while (level.length) {
      this.levels.push(level.map((agent) => `M${points[agent]}h0`).join(""));
      level = level.flatMap((agent) => children[agent]).filter((agent) => agent !== root);
      for (const agent of level) branches.push(`M${points[parents.get(agent)]}L${points[agent]}`);
    }
    this.tree.setAttribute("d", branches.join(""));
  }

  roll(stepMs) {
    if (this.timer || this.run.walk !== "wave" || prefersStillness()) return;
    this.timer = setInterval(() => this.advance(), Math.max(stepMs, SHORTEST_WAVE_STEP_MS));
  }

  // By one level of the tree.
  advance() {
    const height = Math.max(1, this.levels.length - 1);
    this.step = (this.step + 1) % (2 * height);
    const depth = height - Math.abs(height - this.step);
    this.front.setAttribute("d", this.levels[depth] ?? "");
  }

  stop() {
    clearInterval(this.timer);
    this.timer = null;
    this.front.removeAttribute("d");
  }
}
