// The agents' numbers and names on the map: those that fit, at a size that can be read.

const LABEL_PX = 12;
const LABEL_GAP_PX = 2;
const LONGEST_LABEL = 24; // characters
const LONGEST_INSIDE = 2; // characters of a name that goes in its circle
const SMALLEST_NUMBER_PX = 9;
const LARGEST_NUMBER_PX = 18;
const DIGIT_WIDTH = 0.62; // of the font's size
const LABELLED_UP_TO = 400; // agents in view

const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;

function boxAround(x, y, width, height) {
  return { x, y, left: x - width / 2, right: x + width / 2, top: y - height / 2, bottom: y + height / 2 };
}

class Labels {
  constructor(run) {
    this.run = run;
    this.layer = svg("svg", { class: "labels", "aria-hidden": "true" });
    this.ruler = html("canvas").getContext("2d");
    this.ruler.font = `${LABEL_PX}px system-ui, sans-serif`;
    const degrees = run.names.map(() => 0);
    for (const agent of run.links.flat()) degrees[agent] += 1;
    this.hubsFirst = [...degrees.keys()].sort((a, b) => degrees[b] - degrees[a]);
  }

  // The chosen agent has the first pick of a place.
  show(viewport, radiusPx, chosen, states) {
    const pixels = this.run.points.map((point) => viewport.pixelOf(point));
    const inView = this.hubsFirst.filter((agent) => states[agent] !== "unborn" && viewport.isInView(pixels[agent]));
    const others = inView.length > LABELLED_UP_TO ? [] : inView.filter((agent) => agent !== chosen);
    const agents = inView.includes(chosen) ? [chosen, ...others] : others;
    const taken = agents.map((agent) => boxAround(...pixels[agent], 2 * radiusPx, 2 * radiusPx));
    const labels = [];
    for (const agent of agents) {
      const name = this.run.names[agent];
      const inside = name.length <= LONGEST_INSIDE ? name : idOf(this.run, agent);
      const number = this.inside(inside, pixels[agent], radiusPx);
      number?.classList.toggle("absent", states[agent] !== "up"); // so that its sign shows
      if (number) labels.push(number);
      if (number && inside === name) continue;
      const text = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name;
      const places = this.placesFor(text, pixels[agent], radiusPx, viewport);
      const free = places.find((place) => !taken.some((box) => overlap(place, box)));
      const place = free ?? (agent === chosen ? places[0] : null);
      if (!place) continue;
      taken.push(place);
      labels.push(svg("text", { class: "name", x: place.x, y: place.y, "font-size": LABEL_PX }, text));
    }
    this.layer.replaceChildren(...labels);
  }

  inside(text, [x, y], radiusPx) {
    const size = Math.min(LARGEST_NUMBER_PX, 1.15 * radiusPx, (1.7 * radiusPx) / (DIGIT_WIDTH * text.length));
    return size < SMALLEST_NUMBER_PX ? null : svg("text", { x, y, "font-size": size }, text);
  }

  // Below, above, right and left of the agent, as far as the map has room.
  placesFor(text, [x, y], radiusPx, viewport) {
    const width = this.ruler.measureText(text).width + 2 * LABEL_GAP_PX;
    const height = LABEL_PX + 2 * LABEL_GAP_PX;
    const across = radiusPx + LABEL_GAP_PX + width / 2;
    const down = radiusPx + LABEL_GAP_PX + height / 2;
    const middle = clamped(x, width / 2 + 1, viewport.widthPx - width / 2 - 1);
    const centres = [[middle, y + down], [middle, y - down], [x + across, y], [x - across, y]];
    const boxes = centres.map((centre) => boxAround(...centre, width, height));
    return boxes.filter((box) => viewport.isInView([box.left, box.top]) && viewport.isInView([box.right, box.bottom]));
  }
}
