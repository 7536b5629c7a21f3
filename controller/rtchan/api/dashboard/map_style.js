// How the map looks. Sizes are pixels on the screen, since the map keeps them at any magnification.

const FAMILY = "system-ui, sans-serif";
const FONT_PX = { switch: 12, host: 11, route: 13, note: 11 };
const LONGEST_NAME = 16;
const ROUTE_LINE = /.{1,20}/gu;

const ruler = document.createElement("canvas").getContext("2d");

// The size of the box that holds a text. `kind` is one of FONT_PX's keys.
export function boxFor(text, kind) {
  const lines = text.split("\n");
  ruler.font = `${FONT_PX[kind]}px ${FAMILY}`;
  const width = Math.max(...lines.map((line) => ruler.measureText(line).width));
  const even = (size) => 2 * Math.ceil(size / 2);
  return { width: even(width + (kind === "route" ? 11 : 7)), height: even(FONT_PX[kind] * lines.length + 6) };
}

// A long name is cut short, except on the route, where it is broken into lines.
export function labelFor(name, kind) {
  if (kind === "route") return name.match(ROUTE_LINE).join("\n");
  return name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 5)}…${name.slice(-4)}` : name;
}

export function style() {
  const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
  const line = (name) => ({ "line-color": colour(name) });
  const onCard = { "text-background-color": colour("card"), "text-background-opacity": 1, "text-background-padding": 1 };
  const rules = {
    node: {
      label: "data(label)", "font-size": FONT_PX.switch, "font-family": FAMILY, "text-valign": "center", "text-wrap": "wrap",
      width: "data(width)", height: "data(height)", shape: "round-rectangle",
      "background-color": colour("switch"), color: "#fff", "z-index": 2,
    },
    "node.host": { "background-color": colour("host"), color: colour("ink"), "font-size": FONT_PX.host, "corner-radius": 9 },
    "node.dot": { label: "", width: 8, height: 8, "z-index": 1 },
    "node.dot.host": { width: 5, height: 5, shape: "ellipse", "background-color": colour("faint"), "z-index": 0 },
    "node.lacking": { "border-width": 2, "border-color": colour("mid") },
    "node.route": { "font-size": FONT_PX.route, "border-width": 2, "border-color": colour("route"), "z-index": 3 },
    "node.down": { "background-color": colour("bad") },
    edge: { width: 1.5, "curve-style": "bezier", "font-family": FAMILY, ...line("idle") },
    "edge.low": { width: 2.5, ...line("low") },
    "edge.mid": { width: 3.5, ...line("mid") },
    "edge.high": { width: 4.5, ...line("high"), "z-index": 1 },
    "edge.noted": { label: "data(note)", "font-size": FONT_PX.note, color: colour("ink"), ...onCard, "z-index": 1 },
    "edge.faded": { "line-opacity": 0.5 },
    "edge.route, edge.down": { "line-opacity": 1 },
    "edge.route": {
      width: 5, ...line("route"), "z-index": 2, "arrow-scale": 1.1,
      "mid-target-arrow-color": colour("route"), "mid-source-arrow-color": colour("route"),
    },
    "edge.down": {
      width: 4, "line-style": "dashed", "line-dash-pattern": [6, 3], ...line("bad"), "z-index": 3,
      label: "✕", color: colour("bad"), "font-size": 22, "font-weight": "bold",
      "text-outline-color": colour("card"), "text-outline-width": 3,
    },
    "edge.forward": { "mid-target-arrow-shape": "triangle" },
    "edge.backward": { "mid-source-arrow-shape": "triangle" },
    "edge.preview": { "line-style": "dashed", "line-dash-pattern": [10, 5] },
  };
  return Object.entries(rules).map(([selector, style]) => ({ selector, style }));
}
