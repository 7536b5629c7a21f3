// The map. A link is one edge, coloured by the fuller of its two directions.

import { byId, rate, shadeOf } from "./text.js";

const SPACING = 150;
const MAX_STRETCH = 1.6;
const MAX_FIT_ZOOM = 1.4;
const READABLE_ZOOM = 0.4;
const MOVES = { ArrowLeft: [60, 0], ArrowRight: [-60, 0], ArrowUp: [0, 60], ArrowDown: [0, -60] };

const nodeId = (name) => `node ${name}`;
const portId = (name, number) => `port ${number} ${name}`;
const share = (port) => port.reserved_bps / port.rate_bps;

function style() {
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
  const line = (name) => ({ "line-color": colour(name) });
  const rules = {
    node: {
      label: "data(label)", "font-size": 13, "font-family": "system-ui, sans-serif", "text-valign": "center",
      "min-zoomed-font-size": 7, width: "data(width)", height: 28, shape: "round-rectangle",
      "background-color": colour("switch"), color: "#fff",
    },
    "node.host": { "background-color": colour("host"), color: colour("ink"), height: 22, "font-size": 12, "corner-radius": 11 },
    "node.route": { "border-width": 3, "border-color": colour("route") },
    "node.down": { "background-color": colour("bad") },
    edge: { width: 2.5, "curve-style": "bezier", ...line("idle") },
    "edge.low": { width: 4, ...line("low") },
    "edge.mid": { width: 5, ...line("mid") },
    "edge.high": { width: 6, ...line("high") },
    "edge.down": {
      width: 3, "line-style": "dashed", ...line("bad"), label: "✕", color: colour("bad"), "font-size": 20,
      "text-background-color": colour("card"), "text-background-opacity": 1, "text-background-padding": 2,
    },
    "edge.route": {
      width: 6, ...line("route"), "z-index": 2, "arrow-scale": 1.2,
      "mid-target-arrow-color": colour("route"), "mid-source-arrow-color": colour("route"),
    },
    "edge.forward": { "mid-target-arrow-shape": "triangle" },
    "edge.backward": { "mid-source-arrow-shape": "triangle" },
    "edge.preview": { "line-style": "dashed", "line-dash-pattern": [10, 5] },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}

export class NetworkMap {
  #graph;
  #shape = "";
  #fitZoom = 1;
  #edges = new Map();
  #route = { hops: [], preview: false };

  constructor(onNode) {
    const container = byId("map");
    const graph = this.#graph = cytoscape({
      container, style: style(), minZoom: 0.03, maxZoom: 4, autounselectify: true,
      boxSelectionEnabled: false, userZoomingEnabled: false,
    });
    matchMedia("(prefers-color-scheme: dark)").onchange = () => graph.style(style());
    graph.on("tap", "node", ({ target }) => onNode(target.data("name")));
    graph.on("mouseover tap", "node, edge", ({ target }) => this.#tell(target.scratch("_tip")));
    graph.on("mouseout", () => this.#tell(""));
    new ResizeObserver(() => this.#fit()).observe(container);
    // The wheel scrolls the page until the map has been clicked or tabbed to.
    container.addEventListener("pointerdown", () => container.focus({ preventScroll: true }));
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
    const ports = new Map(network.ports.map((port) => [portId(port.from, port.port), port]));
    this.#graph.batch(() => {
      for (const { name, dpid, connected } of network.switches) {
        const tip = `${name}, datapath ${dpid}${connected ? "" : "\nnot connected to the controller"}`;
        this.#graph.getElementById(nodeId(name)).toggleClass("down", !connected).scratch("_tip", tip);
      }
      for (const edge of this.#graph.edges()) {
        const port = ports.get(edge.id());
        const both = [port, ports.get(portId(port.to, port.peer_port))];
        const shade = port.up ? shadeOf(Math.max(...both.map(share))) : "down";
        if (!edge.hasClass(shade)) edge.removeClass("idle low mid high down").addClass(shade);
        edge.scratch("_tip", both.map(describe).join("\n"));
      }
    });
  }

  trace(hops = [], preview = false) {
    if (JSON.stringify(this.#route) === JSON.stringify({ hops, preview })) return;
    this.#route = { hops, preview };
    this.#drawRoute();
  }

  // On a map too large to read whole, comes close to the route.
  approachRoute() {
    const route = this.#graph.elements(".route");
    if (this.#fitZoom >= READABLE_ZOOM || route.empty()) return;
    this.#graph.fit(route, 40);
    this.#graph.zoom(Math.min(1, this.#graph.zoom())).center(route);
  }

  #drawRoute() {
    const { hops, preview } = this.#route;
    this.#graph.batch(() => {
      this.#graph.elements(".route").removeClass("route forward backward preview");
      for (const hop of hops) {
        const id = portId(hop.from, hop.port);
        const edge = this.#edges.get(id);
        if (!edge) continue;
        const ends = edge.addClass("route").toggleClass("preview", preview).connectedNodes().addClass("route");
        // A host's link is too short for an arrow.
        if (ends.allAre(".switch")) edge.addClass(edge.id() === id ? "forward" : "backward");
      }
    });
  }

  #build(network, places) {
    const extent = (axis) => {
      const values = [...places.values()].map((place) => place[axis]);
      return values.reduce((most, each) => Math.max(most, each), -Infinity)
        - values.reduce((least, each) => Math.min(least, each), Infinity) + 0.5;
    };
    // Labels are wide and so is the card, so the picture is stretched towards its shape.
    const stretch = Math.max(1, Math.min(MAX_STRETCH, (innerWidth / innerHeight) * (extent("y") / extent("x")) || 1));
    const node = (name, classes, _tip) => {
      const { x, y } = places.get(name) ?? { x: 0, y: 0 };
      const label = name.length > 16 ? `${name.slice(0, 11)}…${name.slice(-4)}` : name;
      const data = { id: nodeId(name), name, label, width: 18 + 8 * label.length };
      return { data, classes, scratch: { _tip }, position: { x: SPACING * stretch * x, y: -SPACING * y } };
    };
    const links = network.ports.filter((port) => port.from < port.to);
    this.#graph.elements().remove();
    this.#graph.add([
      ...network.switches.map(({ name }) => node(name, "switch")),
      ...network.hosts.map(({ name, ip }) => node(name, "host", `${name}, ${ip}`)),
      ...links.map((port) => ({
        data: { id: portId(port.from, port.port), source: nodeId(port.from), target: nodeId(port.to) },
      })),
    ]);
    this.#edges.clear();
    for (const port of links) {
      const edge = this.#graph.getElementById(portId(port.from, port.port));
      this.#edges.set(edge.id(), edge).set(portId(port.to, port.peer_port), edge);
    }
    this.#drawRoute();
    this.#fit();
  }

  #fit() {
    this.#graph.resize().fit(undefined, 24);
    this.#fitZoom = Math.min(MAX_FIT_ZOOM, this.#graph.zoom());
    this.#graph.zoom(this.#fitZoom).center();
  }

  #press(key) {
    const graph = this.#graph;
    const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[key];
    const middle = { x: graph.width() / 2, y: graph.height() / 2 };
    if (factor) graph.zoom({ level: graph.zoom() * factor, renderedPosition: middle });
    else if (MOVES[key]) graph.panBy({ x: MOVES[key][0], y: MOVES[key][1] });
    else if (key === "0") this.#fit();
    else return false;
    return true;
  }

  #tell(tip) {
    Object.assign(byId("map-tip"), { textContent: tip, hidden: !tip });
  }
}

function describe(port) {
  const used = port.used_bps === null ? "" : `, ${rate(port.used_bps)} used`;
  const load = port.up ? `${rate(port.reserved_bps)} of ${rate(port.rate_bps)} reserved${used}` : "down";
  return `${port.from} → ${port.to}: ${load}`;
}
