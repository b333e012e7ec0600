// Under --walk wave: the tree that the agents built, and a front that runs down it and back.
// Agents record their place in the tree, and not each part, so the front shows the waves' path at a pace of its own.

class Wave {
  constructor(run, picture) {
    Object.assign(this, { run, levels: [], step: 0, timer: null, shown: "" });
    this.tree = picture.appendChild(svg("path", { class: "tree" }));
    this.front = picture.appendChild(svg("path", { class: "front", "stroke-width": 3.4 * run.radius }));
  }

  showTree(seconds) {
    const { points } = this.run;
    const changes = this.run.tree.filter(([at]) => at <= seconds);
    if (this.shown === (this.shown = `${changes.length} ${changes.at(-1)}`)) return;
    const children = points.map(() => []);
    for (const [agent, parent] of new Map(changes.map((change) => change.slice(1)))) children[parent]?.push(agent);
    const root = changes.findLast(([, , parent]) => parent === null)?.[1];
    const [links, seen] = [[], new Set([root])];
    this.levels = [];
    for (let level = root === undefined ? [] : [root]; level.length; ) {
      this.levels.push(level.map((i) => `M${points[i]}h0`).join(""));
      level = level.flatMap((i) => children[i].filter((j) => !seen.has(j) && seen.add(j) && links.push(`M${points[i]}L${points[j]}`)));
    }
    this.tree.setAttribute("d", links.join(""));
  }

  // One level of the tree at each step.
  roll(stepMs) {
    if (this.timer || this.run.walk !== "wave" || matchMedia("(prefers-reduced-motion)").matches) return;
    this.timer = setInterval(() => {
      const height = Math.max(1, this.levels.length - 1);
      this.step = (this.step + 1) % (2 * height);
      this.front.setAttribute("d", this.levels[height - Math.abs(height - this.step)] ?? "");
    }, Math.max(stepMs, 120));
  }

  stop() {
    this.timer = clearInterval(this.timer);
    this.front.removeAttribute("d");
  }
}
