// Draws the map and its robots as SVG. Users' text only ever goes through textContent.
"use strict";

const MOST_LABELS = 80;
const MOST_ZOOM = 200;

function svgElement(name, attributes, text) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  if (text !== undefined) element.textContent = text;
  return element;
}

/** The part of the map in sight. All panels share it, so that they zoom and pan together. */
class Camera {
  constructor([width, height], onChange) {
    const [wide, high] = [Math.max(width, 600) + 70, Math.max(height, 200) + 130];
    this.whole = { x: (width - wide) / 2, y: (height - high) / 2, width: wide, height: high };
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
    const factor = Math.max(event.deltaY < 0 ? 0.8 : 1.25, this.whole.width / MOST_ZOOM / width);
    // Once the whole map is in sight, the wheel scrolls the page.
    if (width * factor >= this.whole.width) return this.look(this.whole);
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

class MapView {
  constructor(svg, map, flow) {
    this.svg = svg;
    this.map = map;
    if (map.floorPlan) {
      this.part("floor").setAttribute("href", `data:image/png;base64,${map.floorPlan.png}`);
      this.part("floor").setAttribute("transform", `matrix(${map.floorPlan.matrix})`);
    }
    this.trace("edges", map.edges.map((_, edge) => this.outline(edge)));
    for (const [edge, share, colour] of flow) {
      const width = 1.5 + 6.5 * Math.sqrt(Math.min(share, 1));
      const line = svgElement("path", { d: this.outline(edge), stroke: colour, "stroke-width": width });
      const [u, v] = map.edges[edge].slice(0, 2).map((vertex) => map.vertices[vertex][0]);
      line.append(svgElement("title", {}, `${u} – ${v}: ${formatted(share)} uses a robot`));
      this.part("flow").append(line);
    }
  }

  /** Look at `box`, and redraw what keeps its size on screen. */
  frame({ x, y, width, height }) {
    const { vertices, start, targets } = this.map;
    this.svg.setAttribute("viewBox", `${x} ${y} ${width} ${height}`);
    const pixel = (this.pixel = 1 / this.svg.getScreenCTM().a);
    const ring = 11 * pixel;
    const arc = (across) => `a${ring},${ring} 0 0 0 ${across},0`;
    const place = (vertex) => vertices[vertex].slice(1);
    this.trace("targets", targets.map((vertex) => `M${place(vertex)}m${ring},0${arc(-2 * ring)}${arc(2 * ring)}`));
    this.trace("start", [`M${place(start)}m0,${-9 * pixel}l${8 * pixel},${14 * pixel}h${-16 * pixel}z`]);

    const inSight = vertices.filter(([, at, down]) => at >= x && at <= x + width && down >= y && down <= y + height);
    const few = inSight.length <= MOST_LABELS;
    this.trace("vertices", inSight.length > 5 * MOST_LABELS ? [] : inSight.map(([, ...at]) => `M${at}h0`));
    const label = ([id, at, down]) => {
      const half = 3.3 * pixel * id.length; // Roughly, so that a long name at the rim is not cut off.
      const inside = at < x || at > x + width ? at : Math.min(Math.max(at, x + half), x + width - half);
      return svgElement("text", { x: inside, y: down - 15 * pixel }, id);
    };
    this.part("labels").setAttribute("stroke-width", 3 * pixel);
    this.part("labels").setAttribute("font-size", 11 * pixel);
    this.part("labels").replaceChildren(...(few ? inSight : [start, ...targets].map((v) => vertices[v])).map(label));
  }

  /** Show robots, each as `Run.at` gives it. Those in one place share a marker that counts them. */
  show(robots) {
    const [groups, crosses, arm] = [new Map(), new Set(), 6 * this.pixel];
    for (const { run, leg, along, state } of robots) {
      const [x, y] = this.point(leg, along);
      if (run.lost && state !== "under way") {
        crosses.add(`M${x - arm},${y - arm}L${x + arm},${y + arm}M${x - arm},${y + arm}L${x + arm},${y - arm}`);
        continue;
      }
      const key = [x, y].map((at) => Math.round(at / this.pixel / 4)).join() + state;
      if (!groups.has(key)) groups.set(key, { x, y, state, count: 0 });
      groups.get(key).count += 1;
    }
    this.trace("failures", [...crosses]);
    this.part("robots").setAttribute("font-size", 10 * this.pixel);
    const largestOnTop = [...groups.values()].sort((a, b) => a.count - b.count);
    this.part("robots").replaceChildren(...largestOnTop.flatMap((group) => this.marker(group)));
    const passed = robots.length === 1 ? robots[0].run.legs.slice(0, robots[0].done) : [];
    this.trace("trail", passed.filter((leg) => leg.reach === 1).map((leg) => this.outline(leg.edge)));
  }

  marker({ x, y, state, count }) {
    const r = (count > 1 ? 6 + 2 * String(count).length : 7) * this.pixel;
    const disc = svgElement("circle", { cx: x, cy: y, r, class: state === "arrived" ? "arrived" : "moving" });
    return count > 1 ? [disc, svgElement("text", { x, y }, count)] : [disc];
  }

  /** The four control points of an edge's curve, from its `u` to its `v`. */
  curve(edge) {
    const [u, v, bend] = this.map.edges[edge];
    const [[, x0, y0], [, x1, y1]] = [this.map.vertices[u], this.map.vertices[v]];
    if (u === v) return [[x0, y0], [x0 - 35 * bend, y0 - 55 * bend], [x0 + 35 * bend, y0 - 55 * bend], [x0, y0]];
    const [dx, dy] = [x1 - x0, y1 - y0];
    const aside = (share) => [x0 + dx * share - dy * bend * 0.14, y0 + dy * share + dx * bend * 0.14];
    return [[x0, y0], aside(1 / 3), aside(2 / 3), [x1, y1]];
  }

  outline(edge) {
    const [from, first, second, to] = this.curve(edge);
    return this.map.edges[edge][2] ? `M${from}C${first} ${second} ${to}` : `M${from}L${to}`;
  }

  point({ edge, tail }, along) {
    const t = tail === this.map.edges[edge][0] ? along : 1 - along;
    const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t ** 2 * (1 - t), t ** 3];
    const points = this.curve(edge);
    return [0, 1].map((axis) => points.reduce((sum, point, index) => sum + weights[index] * point[axis], 0));
  }

  trace(name, pieces) {
    this.part(name).setAttribute("d", pieces.join(""));
  }

  part(name) {
    return this.svg.querySelector(`.${name}`);
  }
}
