// The tables of channels, links and events.

import { call } from "./server.js";
import { badge, byId, clock, duration, el, empty, ends, fill, gauge, moment, rate, shadeOf, table } from "./text.js";

const PAGE = 50;
const SHOWN_LINKS = 40;
const TONES = {
  admitted: "good", repaired: "good", link_up: "good", switch_connected: "good",
  broken: "bad", link_down: "bad", switch_lost: "bad", warning: "warn", mended: "warn",
  protected: "good", failed_over: "warn", unprotected: "warn", cut_off: "warn", rejoined: "good",
};

export const channelButton = (id, select, key = id) =>
  el("button", { class: "plain", "data-key": key, onclick: () => select(id) }, id);

// The controller filters and pages, so the page never holds more than a screenful of channels.
export class ChannelList {
  #cursors = [];
  #page = [];
  #nothing = "";

  constructor(select, refresh) {
    this.select = select;
    const turn = (change) => () => {
      change();
      refresh();
    };
    byId("search").oninput = byId("status").onchange = turn(() => { this.#cursors = []; });
    byId("previous").onclick = turn(() => this.#cursors.pop());
    byId("next").onclick = turn(() => this.#cursors.push(this.#page.at(-1).id));
  }

  find(name) {
    byId("search").value = byId("search").value === name ? "" : name;
    byId("search").oninput();
  }

  async load(network) {
    const text = byId("search").value.trim();
    const status = byId("status").value;
    const found = await this.#matching(network, text, status);
    if (!found.length && this.#cursors.pop()) return this.load(network);
    this.#page = found.slice(0, PAGE);
    this.#nothing = text || status ? "No channel matches."
      : ["No channels yet. Ask for one here, or on a host with ", el("code", {}, "rtchan request"), "."];
    byId("previous").disabled = !this.#cursors.length;
    byId("next").disabled = found.length <= PAGE;
    byId("pages").hidden = byId("previous").disabled && byId("next").disabled;
    byId("page-number").textContent = `page ${this.#cursors.length + 1}`;
  }

  async #matching(network, text, status) {
    const filters = { status, limit: PAGE + 1, after: this.#cursors.at(-1) };
    if (network.hosts.some(({ name, ip }) => text === name || text === ip)) filters.source = text;
    else if (network.switches.some(({ name }) => text === name)) filters.via = text;
    else if (/^c[1-9]\d{0,14}$/.test(text)) {
      const page = await call("GET", "v1/channels", { status, limit: 1, after: `c${text.slice(1) - 1}` });
      return page.filter(({ id }) => id === text);
    } else if (text) return [];
    return call("GET", "v1/channels", filters);
  }

  show(selectedId) {
    const columns = [["Id"], ["Status"], ["Hosts"], ["Match", "optional"], ["Rate", "number"],
      ["Bound", "number optional"], ["Deadline", "number optional"]];
    const rows = this.#page.map((channel) => [
      [el("button", { class: "plain", "data-key": channel.id }, channel.id), badge(channel.status), ends(channel),
        channel.match, rate(channel.rate_bps), channel.hops.length ? duration(channel.bound_ns) : "–",
        duration(channel.deadline_ns)],
      { onclick: () => this.select(channel.id), "aria-current": channel.id === selectedId || undefined },
    ]);
    fill(byId("channel-list"), rows.length ? table(columns, rows) : empty(this.#nothing));
  }
}

export function showLinks({ ports }) {
  const load = (port) => Math.max(port.reserved_bps, port.used_bps ?? 0) / port.rate_bps;
  const rows = ports.filter((port) => port.reserved_bps || load(port) >= 0.01 || !port.up)
    .sort((one, other) => one.up - other.up || other.reserved_bps / other.rate_bps - one.reserved_bps / one.rate_bps)
    .slice(0, SHOWN_LINKS)
    .map((port) => {
      const share = port.reserved_bps / port.rate_bps;
      return [[`${port.from} → ${port.to}`, port.up ? gauge([share], shadeOf(share)) : el("b", { class: "bad" }, "down"),
        rate(port.reserved_bps), port.used_bps === null ? "–" : rate(port.used_bps)]];
    });
  const columns = [["Link"], ["Share"], ["Reserved", "number"], ["Used", "number"]];
  fill(byId("links"), rows.length ? table(columns, rows) : empty("Every link is up and idle."));
}

export function showEvents(events, select) {
  const items = events.toReversed().map(({ number, time, event, channel, detail }) => el("li", {},
    el("time", { datetime: time, title: moment(time) }, clock(time)),
    el("span", {}, channel && [channelButton(channel, select, number), " "],
      el("span", { class: TONES[event] }, event.replace("_", " ")), " ", el("span", { class: "faint" }, detail))));
  fill(byId("events"), items.length ? el("ul", {}, items) : empty("Nothing has happened yet."));
}
