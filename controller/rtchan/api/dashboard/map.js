// The map. A link is one edge, coloured by the nearest limit of either of its directions.
//
// Names and lines keep their size on the screen. To zoom is to move the nodes apart, so Cytoscape's
// own zoom is 1, except during a gesture. names.js then decides which names have room.

import { style } from "./map_style.js";
import { arrange } from "./names.js";
import { around, isWithin } from "./room.js";
import { byId, fullness, limit, rate, shadeOf } from "./text.js";

// Scales are in pixels for one unit of the layout, which is about the length of a link.
const MOST_FITTED_SCALE = 190;
const MOST_ROUTE_SCALE = 110;
const READABLE_SCALE = 60;
const MOST_SCALE = 1000;
const MOST_STRETCH = { roomy: 1.6, crowded: 2.6 };
const MARGIN = 22;
const ROUTE_MARGIN = 42;
const GESTURE_MS = 120;
const MOVES = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

const nodeId = (name) => `node ${name}`;
const portId = (name, number) => `port ${number} ${name}`;

export class NetworkMap {
  #graph;
  #shape = "";
  #troubles = "";
  #scale = { x: 1, y: 1 };
  #leastScale = 0;
  #isOnRoute = false;
  #gesture;
  #edges = new Map();
  #route = { hops: [], preview: false };

  constructor(onNode) {
    const container = byId("map");
    const graph = this.#graph = cytoscape({
      container, style: style(), minZoom: 0.1, maxZoom: 10, autounselectify: true,
      boxSelectionEnabled: false, userZoomingEnabled: false, pixelRatio: Math.max(2, devicePixelRatio),
    });
    matchMedia("(prefers-color-scheme: dark)").onchange = () => graph.style(style());
    graph.on("tap", "node", ({ target }) => onNode(target.hasClass("host") ? "host" : "switch", target.data("name")));
    graph.on("mouseover tap", ({ target }) => this.#tell(target.scratch("_tip")));
    graph.on("mouseout", () => this.#tell(""));
    graph.on("dragfree", "node", ({ target }) => {
      const { x, y } = target.position();
      target.scratch("_place", { x: x / this.#scale.x, y: y / this.#scale.y });
    });
    graph.on("scrollzoom pinchzoom", () => {
      clearTimeout(this.#gesture);
      this.#gesture = setTimeout(() => this.#magnify(1), GESTURE_MS);
    });
    new ResizeObserver(() => {
      this.#fit();
      this.#approachRoute();
    }).observe(container);
    // The wheel scrolls the page until the map has been clicked or tabbed to. Cytoscape takes the focus
    // away when a button goes down, so the map gets it when the button comes up.
    container.addEventListener("pointerup", () => container.focus({ preventScroll: true }));
    container.onfocus = () => graph.userZoomingEnabled(true);
    container.onblur = () => graph.userZoomingEnabled(false);
    container.onkeydown = (event) => {
      if (!event.ctrlKey && !event.metaKey && this.#press(event.key)) event.preventDefault();
    };
    for (const button of byId("zoom").children) button.onclick = () => this.#press(button.dataset.key);
  }

  // `placesOf` is asked only when the switches, hosts or links have changed.
  async show(network, placesOf) {
    const names = [...network.switches, ...network.hosts].map(({ name }) => name);
    const shape = JSON.stringify([names, network.ports.map((port) => [port.from, port.port, port.to])]);
    if (shape !== this.#shape) {
      this.#build(network, new Map(Object.entries(await placesOf())));
      this.#shape = shape;
    }
    byId("map-waiting").hidden = true;
    byId("map-empty").hidden = names.length > 0;
    this.#graph.batch(() => {
      for (const each of network.switches) {
        this.#graph.getElementById(nodeId(each.name)).scratch("_tip", describeSwitch(each))
          .toggleClass("down", !each.connected).toggleClass("lacking", each.lacks?.length > 0);
      }
      this.#colourLinks(network);
    });
    const troubles = JSON.stringify(this.#graph.edges(".down, .high").map((edge) => [edge.id(), edge.data("note")]));
    if (troubles !== this.#troubles) this.#arrange();
    this.#troubles = troubles;
  }

  trace(hops = [], preview = false) {
    const route = { hops: hops.map(({ from, port }) => portId(from, port)), preview };
    if (JSON.stringify(this.#route) === JSON.stringify(route)) return;
    this.#route = route;
    this.#drawRoute();
    if (this.#isOnRoute) this.#fit();
    this.#approachRoute();
  }

  #colourLinks(network) {
    const ports = new Map(network.ports.map((port) => [portId(port.from, port.port), port]));
    for (const edge of this.#graph.edges()) {
      const port = ports.get(edge.id());
      const both = [port, ports.get(portId(port.to, port.peer_port))].sort((one, other) => fullness(other) - fullness(one));
      const shade = port.up ? shadeOf(fullness(both[0])) : "down";
      if (!edge.hasClass(shade)) edge.removeClass("idle low mid high down").addClass(shade);
      const note = shade === "high" ? limit(both[0].limits[0]) : "";
      if (note !== edge.data("note")) edge.data({ note });
      edge.scratch("_tip", both.map(describePort).join("\n"));
    }
  }

  #drawRoute() {
    const { hops, preview } = this.#route;
    this.#graph.batch(() => {
      this.#graph.elements(".route").removeClass("route forward backward preview");
      this.#graph.edges().toggleClass("faded", hops.length > 0);
      for (const id of hops) {
        const edge = this.#edges.get(id);
        if (!edge) continue;
        const ends = edge.addClass("route").toggleClass("preview", preview).connectedNodes().addClass("route");
        // A host's link is too short for an arrow.
        if (ends.allAre(".switch")) edge.addClass(edge.id() === id ? "forward" : "backward");
      }
    });
  }

  #build(network, places) {
    const node = (name, classes, _tip) => {
      const { x, y } = places.get(name) ?? { x: 0, y: 0 };
      const data = { id: nodeId(name), name, label: "", width: 1, height: 1 };
      return { data, classes, scratch: { _tip, _place: { x, y: -y } } };
    };
    const links = network.ports.filter((port) => port.from < port.to);
    this.#graph.elements().remove();
    this.#graph.add([
      ...network.switches.map(({ name }) => node(name, "switch")),
      ...network.hosts.map(({ name, ip }) => node(name, "host", `host ${name}, ${ip}`)),
      ...links.map((port) => ({
        data: { id: portId(port.from, port.port), source: nodeId(port.from), target: nodeId(port.to), note: "" },
      })),
    ]);
    this.#edges.clear();
    for (const port of links) {
      const edge = this.#graph.getElementById(portId(port.from, port.port));
      this.#edges.set(edge.id(), edge).set(portId(port.to, port.peer_port), edge);
    }
    this.#troubles = "";
    this.#drawRoute();
    this.#fit();
    this.#approachRoute();
  }

  #placeOf(node) {
    const { x, y } = node.scratch("_place");
    return { x: x * this.#scale.x, y: y * this.#scale.y };
  }

  // The part of the map that is in sight, less a little at its edges.
  #view() {
    const { x1, y1, w, h } = this.#graph.extent();
    return { x: x1 + w / 2, y: y1 + h / 2, width: w - 6, height: h - 6 };
  }

  #arrange() {
    if (this.#graph.width() > 2 * MARGIN) arrange(this.#graph, (node) => this.#placeOf(node), this.#view());
  }

  // Chooses the scale and the view that show these nodes, stretched towards the card's shape.
  #frame(nodes, mostScale, margin) {
    const graph = this.#graph.resize();
    if (nodes.empty()) return;
    const { x, y, width, height } = around(nodes.map((node) => node.scratch("_place")));
    const fitting = (size, extent) => Math.min(mostScale, Math.max(1, size - 2 * margin) / extent);
    const [across, down] = [fitting(graph.width(), width), fitting(graph.height(), height)];
    const stretch = MOST_STRETCH[Math.min(across, down) < READABLE_SCALE / 2 ? "crowded" : "roomy"];
    this.#scale = { x: Math.min(across, stretch * down), y: Math.min(down, stretch * across) };
    this.#centreOn(x * this.#scale.x, y * this.#scale.y);
  }

  // Whole pixels keep the text sharp.
  #centreOn(x, y) {
    const graph = this.#graph;
    graph.viewport({ zoom: 1, pan: { x: Math.round(graph.width() / 2 - x), y: Math.round(graph.height() / 2 - y) } });
  }

  #fit() {
    this.#frame(this.#graph.nodes(), MOST_FITTED_SCALE, MARGIN);
    this.#leastScale = this.#scale.x / 2;
    this.#isOnRoute = false;
  }

  // Comes close to the route if part of it is out of sight, or if the map is too small to follow it.
  #approachRoute() {
    const route = this.#graph.nodes(".route");
    const view = this.#view();
    const isInSight = route.every((node) => isWithin({ ...this.#placeOf(node), width: 0, height: 0 }, view));
    if (route.nonempty() && (!isInSight || Math.min(this.#scale.x, this.#scale.y) < READABLE_SCALE)) {
      const before = this.#scale;
      this.#frame(route, MOST_ROUTE_SCALE, ROUTE_MARGIN);
      this.#isOnRoute = !isInSight || this.#scale.x > before.x;
      if (!this.#isOnRoute) {
        this.#scale = before;
        this.#centreOn(view.x, view.y);
      }
    }
    this.#arrange();
  }

  // Moves the nodes apart by `factor`, and by any zoom that a gesture has left, round the middle.
  #magnify(factor) {
    const middle = this.#view();
    const wanted = this.#scale.x * factor * this.#graph.zoom();
    const growth = Math.max(this.#leastScale, Math.min(MOST_SCALE, wanted)) / this.#scale.x;
    this.#scale = { x: this.#scale.x * growth, y: this.#scale.y * growth };
    this.#centreOn(middle.x * growth, middle.y * growth);
    this.#isOnRoute = false;
    this.#arrange();
  }

  #press(key) {
    const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[key];
    if (factor) this.#magnify(factor);
    else if (MOVES[key]) this.#graph.panBy({ x: MOVES[key][0], y: MOVES[key][1] });
    else if (key === "0") {
      this.#fit();
      this.#arrange();
    } else return false;
    return true;
  }

  #tell(tip) {
    Object.assign(byId("map-tip"), { textContent: tip, hidden: !tip });
  }
}

function describeSwitch({ name, dpid, connected, lacks = [] }) {
  const faults = connected ? lacks : ["not connected to the controller", ...lacks];
  return [`switch ${name}, datapath ${dpid}`, ...faults].join("\n");
}

function describePort(port) {
  const used = port.used_bps === null ? "" : `, ${rate(port.used_bps)} used`;
  const load = port.up ? `${rate(port.reserved_bps)} of ${rate(port.rate_bps)} reserved${used}` : "down";
  const limits = port.limits ? `\n    ${port.limits.map((each) => limit(each, true)).join(", ")}` : "";
  return `link ${port.from} → ${port.to}: ${load}${limits}`;
}
