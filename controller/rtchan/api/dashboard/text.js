// Building the page from data. Strings only ever become text nodes, never markup.

export const byId = (id) => document.getElementById(id);

export function el(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) made[name] = value;
    else if (value !== undefined) made.setAttribute(name, value);
  }
  made.append(...children.flat().filter(Boolean));
  return made;
}

// Replaces what a box holds. Keyboard focus stays with the element of the same data-key.
export function fill(box, ...children) {
  const fresh = el("div", {}, ...children);
  if (fresh.innerHTML === box.innerHTML) return;
  const key = box.contains(document.activeElement) && document.activeElement.dataset.key;
  box.replaceChildren(...fresh.childNodes);
  const again = [...box.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
  again?.focus({ preventScroll: true });
}

export const empty = (...message) => el("p", { class: "empty" }, ...message);

// Columns are [heading, class]; rows are [cells, attributes].
export function table(columns, rows) {
  const cells = (tag, values) => values.map((value, at) => el(tag, { class: columns[at][1] }, value));
  return el("table", {},
    el("thead", {}, el("tr", {}, cells("th", columns.map(([heading]) => heading)))),
    el("tbody", {}, rows.map(([values, attributes]) => el("tr", attributes, cells("td", values)))));
}

export const percent = (share) => `${(100 * share).toFixed(2)}%`;

export const gauge = (shares, shade) => el("div", { class: `gauge ${shade}` },
  shares.map((share) => el("i", { style: `width: ${percent(Math.min(1, share))}` })));

export const shadeOf = (share) => (!share ? "idle" : share < 0.6 ? "low" : share < 0.85 ? "mid" : "high");

// The share that a port's channels take of its nearest limit: its rate, a buffer or a budget.
export const fullness = (port) => (port.limits ? Math.max(port.limits[0].share, Number.MIN_VALUE) : 0);

export function limit({ kind, share, class: number }, withClass = false) {
  const whose = withClass && number !== undefined ? ` (class ${number})` : "";
  return `${kind} ${share < 0.01 ? "<1" : Math.round(100 * share)}%${whose}`;
}

function scaled(value, units) {
  const [size, unit] = units.find(([least]) => value >= least) ?? units.at(-1);
  return `${Number((value / size).toPrecision(4))} ${unit}`;
}

export const rate = (bps) => scaled(bps, [[1e9, "Gbps"], [1e6, "Mbps"], [1e3, "kbps"], [1, "bps"]]);
export const size = (bytes) => scaled(bytes, [[1e9, "GB"], [1e6, "MB"], [1e3, "kB"], [1, "B"]]);
export const duration = (ns) => scaled(ns, [[1e9, "s"], [1e6, "ms"], [1e3, "µs"], [1, "ns"]]);
export const count = (number) => number.toLocaleString("en");

// As a datetime-local input holds it.
export function localIso(date) {
  const moment = new Date(date);
  return new Date(moment - moment.getTimezoneOffset() * 60_000).toISOString().slice(0, -1);
}

export const clock = (date) => localIso(date).slice(11, 19);

export function moment(date) {
  const zone = new Intl.DateTimeFormat("en", { timeZoneName: "short" }).formatToParts(new Date(date));
  return `${localIso(date).slice(0, 10)} ${clock(date)} ${zone.at(-1).value}`;
}

// The hops of both ways, if the channel is two-way.
export const allHops = (channel) => [...channel.hops, ...channel.way_back?.hops ?? []];

export const routeText = (hops) => [hops[0].from, ...hops.map((hop) => hop.to)].join(" → ");

export function ends({ source, destinations, way_back: wayBack }) {
  if (wayBack) return `${source} ⇄ ${destinations[0]}`;
  const more = destinations.length > 4 ? ` and ${destinations.length - 3} more` : "";
  return `${source} → ${destinations.slice(0, more ? 3 : 4).join(", ")}${more}`;
}

export const badge = (status) => el("span", { class: `status ${status}` }, status);
