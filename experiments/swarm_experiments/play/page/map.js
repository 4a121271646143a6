// Draws the map and its robots as SVG. Users' text only ever goes through textContent.
"use strict";

const MOST_LABELS = 80;
const MOST_DOTS = 400;
const MOST_ZOOM = 200;
const ZOOM_STEP = 1.25;

function svgElement(name, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

function contains(box, { x, y }) {
  return x >= box.x && x <= box.x + box.width && y >= box.y && y <= box.y + box.height;
}

/** The place at this share of the length of a line through `points`. */
function alongLine(points, share) {
  const lengths = points.slice(1).map(([x, y], index) => Math.hypot(x - points[index][0], y - points[index][1]));
  let left = share * lengths.reduce((sum, length) => sum + length, 0);
  for (const [index, length] of lengths.entries()) {
    if (left < length) return points[index].map((from, axis) => from + ((points[index + 1][axis] - from) * left) / length);
    left -= length;
  }
  return points.at(-1);
}

/** The part of the map in sight. All panels share it, so that they zoom and pan together. */
class Camera {
  constructor([width, height], onChange) {
    // A narrow or flat map is given some room, and every map a margin for its labels.
    const viewWidth = Math.max(width, 600) + 70;
    const viewHeight = Math.max(height, 200) + 130;
    this.whole = { x: (width - viewWidth) / 2, y: (height - viewHeight) / 2, width: viewWidth, height: viewHeight };
    this.box = this.whole;
    this.onChange = onChange;
  }

  attach(svg) {
    svg.style.aspectRatio = this.whole.width / this.whole.height;
    svg.addEventListener("dblclick", () => this.look(this.whole));
    svg.addEventListener("wheel", (event) => this.zoom(svg, event), { passive: false });
    svg.addEventListener("pointermove", (event) => {
      if (event.buttons !== 1) return;
      const { x, y } = this.box;
      const scale = svg.getScreenCTM().a;
      this.look({ ...this.box, x: x - event.movementX / scale, y: y - event.movementY / scale });
    });
  }

  zoom(svg, event) {
    const { x, y, width, height } = this.box;
    const wanted = event.deltaY < 0 ? 1 / ZOOM_STEP : ZOOM_STEP;
    const factor = Math.max(wanted, this.whole.width / MOST_ZOOM / width);
    if (width * factor >= this.whole.width) {
      this.look(this.whole);
      return; // Once the whole map is in sight, the wheel scrolls the page.
    }
    event.preventDefault();
    const pivot = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    const corner = { x: pivot.x + (x - pivot.x) * factor, y: pivot.y + (y - pivot.y) * factor };
    this.look({ ...corner, width: width * factor, height: height * factor });
  }

  look(box) {
    this.box = box;
    this.onChange();
  }
}

/** One panel's map. Its layers are the elements of replay.html, found by their classes. */
class MapView {
  constructor(svg, map) {
    this.svg = svg;
    this.map = map;
    this.vertices = map.vertices.map(([id, x, y]) => ({ id, x, y }));
    if (map.floorPlan) {
      this.part("floor").setAttribute("href", `data:image/png;base64,${map.floorPlan.png}`);
      this.part("floor").setAttribute("transform", `matrix(${map.floorPlan.matrix})`);
    }
    this.trace("edges", map.edges.map((_, edge) => this.outline(edge)));
  }

  /** Draw over an edge, the wider the larger `share` is, with a note for the pointer. */
  stress(edge, share, colour, note) {
    const width = 1.5 + 6.5 * Math.sqrt(Math.min(share, 1));
    const line = svgElement("path", { d: this.outline(edge), stroke: colour, "stroke-width": width });
    const [u, v] = this.map.edges[edge];
    line.append(svgElement("title", {}, `${this.vertices[u].id} – ${this.vertices[v].id}: ${note}`));
    this.part("flow").append(line);
  }

  /** Number these vertices from 1. */
  number(vertices) {
    const marks = vertices.flatMap((vertex, index) => {
      const { x, y } = this.vertices[vertex];
      return [svgElement("circle", { cx: x, cy: y, r: 8 * this.pixel }), svgElement("text", { x, y }, index + 1)];
    });
    this.part("robots").setAttribute("font-size", 10 * this.pixel);
    this.part("robots").replaceChildren(...marks);
  }

  /** Look at `box`, and redraw what keeps its size on screen. */
  frame(box) {
    this.svg.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
    this.pixel = 1 / this.svg.getScreenCTM().a; // The size of one on the map.
    const start = this.vertices[this.map.start];
    const targets = this.map.targets.map((vertex) => this.vertices[vertex]);
    this.trace("start", [this.triangle(start)]);
    this.trace("targets", targets.map((target) => this.ring(target)));

    const inSight = this.vertices.filter((vertex) => contains(box, vertex));
    const dotted = inSight.length <= MOST_DOTS ? inSight : [];
    this.trace("vertices", dotted.map(({ x, y }) => `M${x},${y}h0`));

    const labelled = inSight.length <= MOST_LABELS ? inSight : [start, ...targets];
    const labels = this.part("labels");
    labels.setAttribute("stroke-width", 3 * this.pixel);
    labels.setAttribute("font-size", 11 * this.pixel);
    labels.replaceChildren(...labelled.map((vertex) => this.label(vertex, box)));
  }

  /** Show robots, each as `Run.at` gives it. Those in one place share a marker that counts them. */
  show(robots) {
    const crosses = new Set();
    const groups = new Map();
    const cell = 4 * this.pixel;
    for (const { run, leg, along, state } of robots) {
      const [x, y] = this.point(leg, along);
      if (run.lost && state !== "under way") {
        crosses.add(this.cross({ x, y }));
        continue;
      }
      const key = `${Math.round(x / cell)},${Math.round(y / cell)},${state}`;
      if (!groups.has(key)) groups.set(key, { x, y, state, count: 0 });
      groups.get(key).count += 1;
    }
    this.trace("failures", [...crosses]);

    const largestOnTop = [...groups.values()].sort((a, b) => a.count - b.count);
    this.part("robots").setAttribute("font-size", 10 * this.pixel);
    this.part("robots").replaceChildren(...largestOnTop.flatMap((group) => this.marker(group)));

    // Only a robot on its own leaves a trail.
    const passed = robots.length === 1 ? robots[0].run.legs.slice(0, robots[0].done) : [];
    const crossed = passed.filter((leg) => leg.reach === 1);
    this.trace("trail", crossed.map((leg) => this.outline(leg.edge)));
  }

  triangle({ x, y }) {
    return `M${x},${y}m0,${-9 * this.pixel}l${8 * this.pixel},${14 * this.pixel}h${-16 * this.pixel}z`;
  }

  ring({ x, y }) {
    const radius = 11 * this.pixel;
    const halfCircle = (across) => `a${radius},${radius} 0 0 0 ${across},0`;
    return `M${x},${y}m${radius},0${halfCircle(-2 * radius)}${halfCircle(2 * radius)}`;
  }

  cross({ x, y }) {
    const arm = 6 * this.pixel;
    return `M${x - arm},${y - arm}L${x + arm},${y + arm}M${x - arm},${y + arm}L${x + arm},${y - arm}`;
  }

  /** A vertex's name above it. At the rim of `box` it moves inwards, so that it is not cut off. */
  label({ id, x, y }, box) {
    const halfWidth = 3.3 * this.pixel * id.length; // Roughly.
    const right = box.x + box.width;
    let centre = x;
    if (x >= box.x && x <= right) centre = Math.min(Math.max(x, box.x + halfWidth), right - halfWidth);
    return svgElement("text", { x: centre, y: y - 15 * this.pixel }, id);
  }

  marker({ x, y, state, count }) {
    const r = (count > 1 ? 6 + 2 * String(count).length : 7) * this.pixel;
    const disc = svgElement("circle", { cx: x, cy: y, r, class: state === "arrived" ? "arrived" : "moving" });
    return count > 1 ? [disc, svgElement("text", { x, y }, count)] : [disc];
  }

  /** The four control points of an edge's curve, from its `u` to its `v`. */
  curve(edge) {
    const [u, v, bend] = this.map.edges[edge];
    const { x: x0, y: y0 } = this.vertices[u];
    const { x: x1, y: y1 } = this.vertices[v];
    if (u === v) return [[x0, y0], [x0 - 35 * bend, y0 - 55 * bend], [x0 + 35 * bend, y0 - 55 * bend], [x0, y0]];
    const dx = x1 - x0;
    const dy = y1 - y0;
    const aside = (share) => [x0 + dx * share - dy * bend * 0.14, y0 + dy * share + dx * bend * 0.14];
    return [[x0, y0], aside(1 / 3), aside(2 / 3), [x1, y1]];
  }

  outline(edge) {
    if (edge in this.map.lines) return `M${this.map.lines[edge].join("L")}`;
    const [from, first, second, to] = this.curve(edge);
    const [, , bend] = this.map.edges[edge];
    return bend === 0 ? `M${from}L${to}` : `M${from}C${first} ${second} ${to}`;
  }

  /** The place on a leg's curve, at the share `along` of the way from its tail. */
  point({ edge, tail }, along) {
    const [u] = this.map.edges[edge];
    const t = tail === u ? along : 1 - along;
    if (edge in this.map.lines) return alongLine(this.map.lines[edge], t);
    const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t ** 2 * (1 - t), t ** 3];
    const points = this.curve(edge);
    return [0, 1].map((axis) => points.reduce((sum, point, index) => sum + weights[index] * point[axis], 0));
  }

  /** Make the path of this class out of these pieces. */
  trace(name, pieces) {
    this.part(name).setAttribute("d", pieces.join(""));
  }

  part(name) {
    return this.svg.querySelector(`.${name}`);
  }
}
