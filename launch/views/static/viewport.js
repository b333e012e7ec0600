// The part of the network's map that is in view: zoom and pan by mouse, touch and keyboard.

const MOST_ZOOM = 64;
const ZOOM_STEP = 1.6;
const WHEEL_PX_TO_DOUBLE = 250;
const WHEEL_LINE_PX = 30;
const PAN_STEP_PX = 60;
const DRAG_FROM_PX = 5; // a shorter move is a click
const PAN_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP, 0: 1 / MOST_ZOOM };

const clamped = (value, least, most) => Math.min(Math.max(value, least), most);

class Viewport {
  // `map` is { left, top, width, height }, in the units of the agents' points.
  constructor(home, map, onChange) {
    this.home = home;
    this.map = map;
    this.onChange = onChange;
    this.zoom = 1;
    this.left = map.left;
    this.top = map.top;
    this.widthPx = 0;
    this.pointers = new Map();
    this.draggedPx = 0;
    home.addEventListener("wheel", (event) => this.onWheel(event), { passive: false });
    home.addEventListener("keydown", (event) => this.onKey(event));
    home.addEventListener("pointerdown", (event) => this.onPress(event));
    home.addEventListener("click", (event) => this.onClick(event), { capture: true });
    addEventListener("pointermove", (event) => this.onMove(event));
    addEventListener("pointerup", (event) => this.pointers.delete(event.pointerId));
    addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    new ResizeObserver(() => this.onResize()).observe(home);
  }

  // Pixels for each unit of the map.
  get scale() {
    return (this.zoom * this.widthPx) / this.map.width;
  }

  get heightPx() {
    return (this.widthPx * this.map.height) / this.map.width;
  }

  get viewBox() {
    return `${this.left} ${this.top} ${this.map.width / this.zoom} ${this.map.height / this.zoom}`;
  }

  pixelOf([x, y]) {
    return [(x - this.left) * this.scale, (y - this.top) * this.scale];
  }

  isInView([x, y]) {
    return x >= 0 && y >= 0 && x <= this.widthPx && y <= this.heightPx;
  }

  // The point under that pixel stays where it is.
  zoomBy(factor, [x, y] = [this.widthPx / 2, this.heightPx / 2]) {
    const before = this.scale;
    this.zoom = clamped(this.zoom * factor, 1, MOST_ZOOM);
    this.moveTo(this.left + x / before - x / this.scale, this.top + y / before - y / this.scale);
  }

  panBy(rightPx, downPx) {
    this.moveTo(this.left - rightPx / this.scale, this.top - downPx / this.scale);
  }

  bringIntoView(point) {
    const [x, y] = this.pixelOf(point);
    if (!this.isInView([x, y])) this.panBy(this.widthPx / 2 - x, this.heightPx / 2 - y);
  }

  moveTo(left, top) {
    const { map } = this;
    const hidden = 1 - 1 / this.zoom;
    this.left = clamped(left, map.left, map.left + hidden * map.width);
    this.top = clamped(top, map.top, map.top + hidden * map.height);
    this.home.classList.toggle("zoomed", this.zoom > 1);
    this.onChange();
  }

  pixelAt(event) {
    const corner = this.home.getBoundingClientRect();
    return [event.clientX - corner.left, event.clientY - corner.top];
  }

  onResize() {
    this.widthPx = this.home.clientWidth;
    this.onChange();
  }

  onWheel(event) {
    if (this.zoom === 1 && event.deltaY >= 0) return; // the page scrolls on
    event.preventDefault();
    const turnedPx = event.deltaMode ? WHEEL_LINE_PX * event.deltaY : event.deltaY;
    this.zoomBy(2 ** (-turnedPx / WHEEL_PX_TO_DOUBLE), this.pixelAt(event));
  }

  onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.key in ZOOM_KEYS) {
      event.preventDefault();
      this.zoomBy(ZOOM_KEYS[event.key]);
    } else if (event.key in PAN_KEYS && this.zoom > 1) {
      event.preventDefault();
      const [right, down] = PAN_KEYS[event.key];
      this.panBy(right * PAN_STEP_PX, down * PAN_STEP_PX);
    }
  }

  onPress(event) {
    if (event.button) return;
    if (!this.pointers.size) this.draggedPx = 0;
    this.pointers.set(event.pointerId, this.pixelAt(event));
  }

  // One pointer drags, and two pinch.
  onMove(event) {
    const from = this.pointers.get(event.pointerId);
    if (!from) return;
    const to = this.pixelAt(event);
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    const other = [...this.pointers.values()].find((pixel) => pixel !== from);
    this.pointers.set(event.pointerId, to);
    this.draggedPx += distance(from, to);
    if (other) this.zoomBy(distance(to, other) / (distance(from, other) || 1), other);
    else this.panBy(to[0] - from[0], to[1] - from[1]);
  }

  // A drag that ends on a link must not cut it.
  onClick(event) {
    if (this.draggedPx > DRAG_FROM_PX) event.stopPropagation();
    this.draggedPx = 0;
  }
}
