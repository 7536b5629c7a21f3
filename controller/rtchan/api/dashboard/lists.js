// The tables of channels, links and events.

import { call } from "./server.js";
import { badge, byId, clock, duration, el, empty, ends, fill, fullness, gauge, limit, moment, rate, shadeOf, table } from "./text.js";

const PAGE = 50;
const SHORT_MATCH = 9;
const SHOWN_LINKS = 40;
const SHOWN_SWITCHES = 8;
const TONES = {
  admitted: "good", repaired: "good", link_up: "good", switch_connected: "good",
  broken: "bad", link_down: "bad", switch_lost: "bad", warning: "warn", mended: "warn",
  protected: "good", failed_over: "warn", unprotected: "warn", cut_off: "warn", rejoined: "good",
};

export const channelButton = (id, select, key = id) =>
  el("button", { class: "plain", "data-key": key, onclick: () => select(id) }, `channel ${id}`);

// The controller filters and pages, so the page never holds more than a screenful of channels.
export class ChannelList {
  #cursors = [];
  #page = [];
  #lastId;
  #nothing = "";
  #caption = "";

  constructor(select, refresh) {
    this.select = select;
    const turn = (change) => () => {
      change();
      refresh();
    };
    byId("search").oninput = byId("status").onchange = turn(() => { this.#cursors = []; });
    byId("previous").onclick = turn(() => this.#cursors.pop());
    byId("next").onclick = turn(() => this.#cursors.push(this.#lastId));
  }

  find(text) {
    byId("search").value = byId("search").value === text ? "" : text;
    byId("search").oninput();
  }

  async load(network) {
    const text = byId("search").value.trim();
    const status = byId("status").value;
    const sought = meaningsOf(text, network);
    const found = text && !Object.keys(sought).length ? [] : await this.#matching(sought, status);
    if (!found.length && this.#cursors.pop()) return this.load(network);
    // A channel that was found by its id comes before the pages of those that a node has.
    const named = sought.id && (sought.source || sought.via) && !this.#cursors.length
      ? await this.#matching({ id: sought.id }, status) : [];
    const page = found.slice(0, PAGE);
    this.#page = [...named, ...page.filter(({ id }) => id !== named[0]?.id)];
    this.#lastId = page.at(-1)?.id;
    this.#caption = [named.length && `Channel ${sought.id} itself.`, sought.source && `Channels from host ${sought.source}.`,
      sought.via && `Channels through switch ${sought.via}.`].filter(Boolean).join(" ");
    this.#nothing = text || status ? "No channel matches."
      : ["No channels yet. Ask for one here, or on a host with ", el("code", {}, "rtchan request"), "."];
    byId("previous").disabled = !this.#cursors.length;
    byId("next").disabled = found.length <= PAGE;
    byId("pages").hidden = byId("previous").disabled && byId("next").disabled;
    byId("page-number").textContent = `page ${this.#cursors.length + 1}`;
  }

  async #matching({ id, source, via }, status) {
    if (source || via || !id) {
      return call("GET", "v1/channels", { status, source, via, limit: PAGE + 1, after: this.#cursors.at(-1) });
    }
    const page = await call("GET", "v1/channels", { status, limit: 1, after: `c${id.slice(1) - 1}` });
    return page.filter((channel) => channel.id === id);
  }

  show(selectedId) {
    const columns = [["Channel"], ["Status", "spare"], ["Hosts", "names"], ["Match", "words"], ["Rate", "number"],
      ["Bound", "number optional"], ["Deadline", "number spare"]];
    // Where there is no room for the column of statuses, any but the usual one goes under the id.
    const heading = ({ id, status }) => [el("button", { class: "plain", "data-key": id }, id),
      status !== "active" && el("span", { class: "instead" }, badge(status))];
    const rows = this.#page.map((channel) => [
      [heading(channel), badge(channel.status),
        [ends(channel), channel.way_back_of && el("small", {}, ` back of ${channel.way_back_of}`)],
        breakable(channel.match), rate(channel.rate_bps), channel.hops.length ? duration(channel.bound_ns) : "–",
        duration(channel.deadline_ns)],
      { onclick: () => this.select(channel.id), "aria-current": channel.id === selectedId || undefined },
    ]);
    fill(byId("channel-list"), rows.length
      ? [this.#caption && el("p", { class: "faint" }, this.#caption), table(columns, rows)] : empty(this.#nothing));
  }
}

// A long match may go on to another line after a slash.
const breakable = (match) => (match.length <= SHORT_MATCH ? match : match.split(/(?<=\/)/).flatMap((part) => [part, el("wbr")]));

// What a search may mean. On a fat tree `c1` is both a channel and a switch, and `switch c1` is only one.
function meaningsOf(text, { hosts, switches }) {
  const [, kind, name] = text.match(/^(?:(channel|switch|host)\s+)?(.*)$/);
  const mayBe = (each) => !kind || kind === each;
  const meanings = {};
  if (mayBe("host") && hosts.some((host) => name === host.name || name === host.ip)) meanings.source = name;
  if (mayBe("switch") && switches.some((each) => name === each.name)) meanings.via = name;
  if (mayBe("channel") && /^c[1-9]\d{0,14}$/.test(name)) meanings.id = name;
  return meanings;
}

export function showLinks({ ports }) {
  const load = (port) => Math.max(port.reserved_bps, port.used_bps ?? 0) / port.rate_bps;
  const rows = ports.filter((port) => port.reserved_bps || load(port) >= 0.01 || !port.up)
    .sort((one, other) => one.up - other.up || fullness(other) - fullness(one))
    .slice(0, SHOWN_LINKS)
    .map((port) => [[`${port.from} → ${port.to}`, nearestLimit(port), rate(port.reserved_bps),
      port.used_bps === null ? "–" : rate(port.used_bps)]]);
  const columns = [["Link", "names"], ["Nearest limit"], ["Reserved", "number"], ["Used", "number optional"]];
  fill(byId("links"), rows.length ? table(columns, rows) : empty("Every link is up and idle."));
}

function nearestLimit(port) {
  if (!port.up) return el("b", { class: "bad" }, "down");
  if (!port.limits) return "–";
  const title = port.limits.map((each) => limit(each, true)).join(", ");
  return el("div", { class: "limit", title }, limit(port.limits[0]), gauge([fullness(port)], shadeOf(fullness(port))));
}

// Switches of one make lack the same things, so each sentence is given once, with its switches.
export function showLacks({ switches }) {
  const lacking = new Map();
  for (const { name, lacks = [] } of switches) {
    for (const lack of lacks) lacking.set(lack, [...lacking.get(lack) ?? [], name]);
  }
  byId("lacks-card").hidden = byId("legend-lacks").hidden = !lacking.size;
  fill(byId("lacks"), [...lacking].map(([lack, names]) => {
    const more = names.length > SHOWN_SWITCHES ? ` and ${names.length - SHOWN_SWITCHES} more` : "";
    const who = names.length > 1 ? `Each of the switches ${names.slice(0, SHOWN_SWITCHES).join(", ")}${more}` : `Switch ${names[0]}`;
    return el("p", {}, el("b", {}, `${who}: `), `${lack}.`);
  }));
}

export function showEvents(events, select) {
  const items = events.toReversed().map(({ number, time, event, channel, detail }) => el("li", {},
    el("time", { datetime: time, title: moment(time) }, clock(time)),
    el("span", {}, channel && [channelButton(channel, select, number), " "],
      el("span", { class: TONES[event] }, event.replace("_", " ")), " ", el("span", { class: "faint" }, detail))));
  fill(byId("events"), items.length ? el("ul", {}, items) : empty("Nothing has happened yet."));
}
