// One channel: its promise hop by hop, and what it carries.

import { channelButton } from "./lists.js";
import { badge, byId, count, duration, el, ends, fill, gauge, moment, rate, routeText, size, table } from "./text.js";

const KEPT_RATES = 30;
const SVG = "http://www.w3.org/2000/svg";

let history = { id: null, rates: [] };

export function showDetail(channel, { close, select, release, problem }) {
  const button = (label, onclick, more) => el("button", { "data-key": label + channel.id, onclick, ...more }, label);
  fill(byId("detail"),
    el("div", { class: "head" },
      el("h2", {}, `Channel ${channel.id} `, badge(channel.status)),
      release && channel.status !== "ended" && button("Release", release, { class: "bad" }),
      button("Close", close)),
    problem && el("p", { class: "bad", role: "alert" }, problem),
    channel.cause && el("p", { class: channel.status === "broken" ? "bad" : "faint" }, channel.cause),
    el("dl", {}, facts(channel, select).flatMap(([name, value]) => [el("dt", {}, name), el("dd", {}, value)])),
    notes(channel),
    channel.usage && traffic(channel),
    channel.hops.length > 0 && channel.status !== "ended" && bound(channel),
    channel.way_back && channel.status !== "ended" && wayBack(channel.way_back, select));
}

function wayBack({ id, match, rate_bps, bound_ns, hops }, select) {
  return [
    el("h3", {}, "The way back, ", channelButton(id, select)),
    el("p", {}, rate(rate_bps), hops.length > 0 && ` within ${duration(bound_ns)}`, ` (${match})`),
    hops.length > 0 && el("p", {}, routeText(hops)),
  ];
}

function facts(channel, select) {
  return [
    ["Hosts", `${ends(channel)} (${channel.match})`],
    ["Way back of", channel.way_back_of && channelButton(channel.way_back_of, select)],
    ["Fixed to", channel.route?.join(", ")],
    ["Send to", channel.group],
    ["Rate", `${rate(channel.rate_bps)}, burst ${size(channel.burst_bytes)}`],
    ["Start", moment(channel.start)],
    ["End", channel.end && moment(channel.end)],
    ["Lease", channel.lease_ns && duration(channel.lease_ns)],
    ["Backup", channel.unprotected && (channel.backup ? `within ${duration(channel.backup.bound_ns)}` : "none")],
    ["Not protected", channel.unprotected?.map(({ from, to }) => `${from}–${to}`).join(", ")],
    ["Router", channel.router !== "default" && channel.router],
  ].filter(([, value]) => value);
}

export function notes({ notes = [], omitted = [] }) {
  const left = omitted.map(({ host, message }) => `${host} is left out: ${message}`);
  return [...left, ...notes].map((note) => el("p", { class: "warn" }, note));
}

function traffic({ id, usage, rate_bps }) {
  if (history.id !== id) history = { id, rates: [] };
  if (usage.rate_bps !== null && history.usage !== usage) {
    history = { id, usage, rates: [...history.rates, usage.rate_bps].slice(-KEPT_RATES) };
  }
  const carried = `${count(usage.packets - usage.dropped_packets)} packets, ${size(usage.bytes - usage.dropped_bytes)}`;
  return [
    el("h3", {}, usage.rate_bps === null ? "Measuring… " : `Carrying ${rate(usage.rate_bps)} `, el("small", {}, carried)),
    spark(history.rates.map((each) => Math.min(1, each / rate_bps))),
    usage.dropped_packets > 0 && el("p", { class: "bad" },
      `The meter dropped ${count(usage.dropped_packets)} packets: the source exceeds its bucket.`),
  ];
}

function spark(shares) {
  const [picture, area] = ["svg", "polygon"].map((tag) => document.createElementNS(SVG, tag));
  const first = KEPT_RATES - shares.length;
  const steps = shares.flatMap((share, at) => [`${first + at},${1 - share}`, `${first + at + 1},${1 - share}`]);
  area.setAttribute("points", [`${first},1`, ...steps, `${KEPT_RATES},1`].join(" "));
  const attributes = {
    class: "spark", viewBox: `0 0 ${KEPT_RATES} 1`, preserveAspectRatio: "none", role: "img",
    "aria-label": "The recent rate, against the reserved one",
  };
  for (const [name, value] of Object.entries(attributes)) picture.setAttribute(name, value);
  picture.append(area);
  return picture;
}

function bound(channel) {
  const paths = new Map([[channel.source, []]]);
  const sum = (delays) => delays.reduce((total, delay) => total + delay, 0);
  const rows = channel.hops.map((hop) => {
    paths.set(hop.to, [...paths.get(hop.from), hop.delay_ns]);
    const total = duration(sum(paths.get(hop.to)));
    return [[`${hop.from} → ${hop.to}`, String(hop.class), duration(hop.delay_ns),
      channel.destinations.includes(hop.to) ? el("b", {}, total) : total]];
  });
  const [longest] = [...paths.values()].sort((one, other) => sum(other) - sum(one));
  return [
    el("h3", {}, `Bound ${duration(channel.bound_ns)} `, el("small", {}, `for a deadline of ${duration(channel.deadline_ns)}`)),
    gauge(longest.map((delay) => delay / channel.deadline_ns), "route"),
    "worst_case_ns" in channel && el("p", { id: "worst-case" },
      "Worst case ", el("b", {}, duration(channel.worst_case_ns)), " ", el("small", {}, "at the present load")),
    table([["Hop", "names"], ["Class", "number"], ["Delay", "number"], ["So far", "number"]], rows),
  ];
}
