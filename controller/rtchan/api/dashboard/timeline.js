// Bookings as bars in time, under the share that they take of the fullest links.

import { channelButton } from "./lists.js";
import { call } from "./server.js";
import { byId, el, empty, ends, fill, localIso, moment, percent, rate, shadeOf } from "./text.js";

const SHOWN_BOOKINGS = 100;
const SHOWN_LINKS = 2;
const MOST_TICKS = 6;
const TICKS_S = [15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200, 86_400];

export async function showTimeline(select) {
  const bookings = await call("GET", "v1/channels", { timed: true, limit: SHOWN_BOOKINGS });
  if (!bookings.length) {
    fill(byId("timeline"), empty("Nothing is booked. Channels with a start or an end appear here."));
    return;
  }
  const schedule = await call("GET", "v1/schedule", { limit: SHOWN_LINKS });
  const [first, last] = [schedule.start, schedule.end].map(Date.parse);
  const place = (date) => Math.max(0, Math.min(1, (new Date(date) - first) / (last - first)));
  const span = (from, to) => `left: ${percent(place(from))}; width: ${percent(place(to ?? last) - place(from))}`;
  const lane = (name, parts, more = "") => el("div", { class: `lane ${more}` }, name, el("div", { class: "track" }, parts));

  const links = schedule.ports.map((port) => lane(
    el("span", { class: "faint" }, `link ${port.from} → ${port.to}`),
    port.levels.map(({ start, reserved_bps }, at) => el("i", {
      class: shadeOf(reserved_bps / port.rate_bps),
      title: `${rate(reserved_bps)} of ${rate(port.rate_bps)} reserved`,
      style: `${span(start, port.levels[at + 1]?.start)}; height: ${percent(reserved_bps / port.rate_bps)}`,
    }))));
  const bars = bookings.sort((one, other) => one.start.localeCompare(other.start)).map((channel) => {
    const until = channel.end ? `to ${moment(channel.end)}` : "with no end";
    const title = `${channel.id}: ${rate(channel.rate_bps)} from ${moment(channel.start)} ${until}`;
    return lane(el("span", { title: ends(channel) }, channelButton(channel.id, select), ` ${ends(channel)}`), el("button", {
      class: channel.status, style: span(channel.start, channel.end), title, "aria-label": title,
      tabindex: -1, onclick: () => select(channel.id),
    }, rate(channel.rate_bps)));
  });
  const marks = ticks(first, last).filter(([at]) => place(at) < 0.93)
    .map(([at, label]) => el("span", { style: `left: ${percent(place(at))}` }, label));
  fill(byId("timeline"), lane(el("small", {}, "from now"), marks, "axis"), links, bars,
    bookings.length === SHOWN_BOOKINGS && el("small", {}, `These are the ${SHOWN_BOOKINGS} that were booked first.`));
}

// Round local times, each with its label.
function ticks(first, last) {
  const least = (last - first) / MOST_TICKS / 1000;
  const day = TICKS_S.at(-1);
  const step = 1000 * (TICKS_S.find((each) => each >= least) ?? Math.ceil(least / day) * day);
  const offset = new Date(first).getTimezoneOffset() * 60_000;
  const found = [];
  for (let at = Math.ceil((first - offset) / step) * step + offset; at < last; at += step) {
    const text = localIso(at);
    const midnight = step >= 1000 * day || text.slice(11, 19) === "00:00:00";
    found.push([at, midnight ? text.slice(5, 10) : text.slice(11, step < 60_000 ? 19 : 16)]);
  }
  return found;
}
