// Wiring. The page is read again every two seconds, and at once when the event stream has news.

import { showDetail } from "./detail.js";
import { RequestForm } from "./form.js";
import { ChannelList, showEvents, showLacks, showLinks } from "./lists.js";
import { NetworkMap } from "./map.js";
import { ApiError, call, channelPath, listen, signIn, signOut, token } from "./server.js";
import { allHops, byId, clock, count, el, fill } from "./text.js";
import { showTimeline } from "./timeline.js";

const PERIOD_MS = 2000;
const LEAST_PAUSE_MS = 100;
const RELOAD_LISTS_MS = 10_000;

const map = new NetworkMap((kind, name) => list.find(`${kind} ${name}`));
const list = new ChannelList(select, refresh);
const form = new RequestForm((hops, preview) => map.trace(hops, preview), (id) => {
  select(id);
  refresh();
});

let identity = null;
let cluster = null;
let selected = null;
let drawing = null;
let lastRead = null;
let listsReadMs = 0;
let listening = false;
let hasNews = true;
let wake = () => {};

const sleep = (ms) => new Promise((done) => { setTimeout(done, ms); });

function refresh() {
  hasNews = true;
  wake();
}

function setState(state, label, ...banners) {
  document.body.dataset.state = state;
  fill(byId("connection"), label);
  fill(byId("banners"), banners);
}

async function read() {
  const listsAreOld = hasNews || performance.now() - listsReadMs > RELOAD_LISTS_MS;
  const hadNews = hasNews;
  hasNews = false;
  identity ??= await call("GET", "v1/identity");
  const network = await call("GET", "v1/network");
  if (identity.role !== "tenant" && cluster?.store !== "sqlite") cluster = await call("GET", "v1/cluster");
  // A new map takes a while to lay out, and the rest of the page does not wait for it.
  drawing ??= map.show(network, () => call("GET", "v1/network/layout"))
    .catch(fail).finally(() => { drawing = null; });
  showHeader(network);
  showLinks(network);
  showLacks(network);
  form.offer(network, identity);
  await Promise.all([readSelected(), listsAreOld && readLists(network)]);
  if (hadNews && !byId("preview").contains(document.activeElement)) form.preview();
  lastRead = network.time;
  setState("live", "live", ...[...cluster?.warnings ?? [], ...network.warnings].map((warning) => el("p", { class: "warn" }, warning)));
  if (!listening) {
    listening = true;
    listen(refresh).then(() => sleep(PERIOD_MS)).then(() => { listening = false; });
  }
}

function readLists(network) {
  listsReadMs = performance.now();
  return Promise.all([
    list.load(network).then(() => list.show(selected)),
    showTimeline(select),
    call("GET", "v1/events", { limit: 60 }).then((events) => showEvents(events, select)),
  ]);
}

function showHeader(network) {
  const figure = (number, word, tone) => el("span", { class: tone }, el("b", {}, count(number)), ` ${word}`);
  const { active, scheduled, broken } = network.channels;
  const down = network.ports.filter((port) => !port.up).length / 2;
  const away = network.switches.filter((each) => !each.connected).length;
  document.title = `${network.name} – rtchan`;
  fill(byId("network-name"), network.name);
  fill(byId("identity"), identity.name === identity.role ? identity.name : `${identity.name} (${identity.role})`);
  fill(byId("counts"), figure(active, "active"), figure(scheduled, "scheduled"),
    broken > 0 && figure(broken, "broken", "bad"),
    down > 0 && figure(down, down === 1 ? "link down" : "links down", "bad"),
    away > 0 && figure(away, away === 1 ? "switch away" : "switches away", "bad"),
    cluster?.store === "etcd" && clusterSummary());
}

function clusterSummary() {
  const { members, leader, quorum } = cluster;
  const title = members.map((each) => `${each.name}: ${each.role}`).join("\n");
  const lead = leader ? `${leader} leads` : `no ${quorum ? "leader" : "quorum"}`;
  return el("span", { id: "cluster", class: leader ? "" : "bad", title },
    el("b", {}, count(members.length)), ` controller${members.length === 1 ? "" : "s"}, ${lead}`);
}

async function select(id) {
  selected = id;
  list.show(id);
  if (id) {
    await readSelected().catch(fail);
    byId("detail").focus({ preventScroll: true });
    byId("map-card").scrollIntoView({ block: "nearest" });
    return;
  }
  showPanel(false);
  map.trace();
  form.preview();
}

function showPanel(isDetail) {
  byId("detail").hidden = !isDetail;
  byId("request").hidden = isDetail;
}

async function readSelected() {
  const id = selected;
  if (!id) return;
  try {
    const channel = await call("GET", channelPath(id));
    if (id === selected) showSelected(channel);
  } catch (error) {
    if (error.reason !== "not_found") throw error;
    select(null);
  }
}

function showSelected(channel, problem) {
  const release = () => call("DELETE", channelPath(channel.id))
    .then(refresh, (error) => showSelected(channel, error.message));
  showDetail(channel, { close, select, release: identity.role !== "read-only" && release, problem });
  showPanel(true);
  map.trace(channel.status === "ended" ? [] : allHops(channel));
}

function close() {
  const row = byId("channel-list").querySelector("[aria-current] button")?.dataset.key;
  select(null);
  const back = row && byId("channel-list").querySelector(`[data-key="${CSS.escape(row)}"]`);
  (back || byId("request").elements.source).focus({ preventScroll: true });
}

function fail(error) {
  if (!(error instanceof ApiError)) console.error(error);
  if (error.reason === "unauthorized") {
    signOut();
    askToSignIn("This token is wrong, or it was revoked.");
    return;
  }
  const cause = error.reason === "unreachable" ? error.message : `The controller says: ${error.message}.`;
  if (lastRead) {
    const banner = el("p", { class: "bad" }, `${cause} This is the network as of ${clock(lastRead)}. Trying again…`);
    setState("stale", "disconnected", banner);
  } else {
    fill(byId("loading"), `${cause} Trying again…`);
    setState("loading", "waiting");
  }
}

function askToSignIn(problem = "") {
  identity = lastRead = cluster = null;
  for (const id of ["network-name", "identity", "counts"]) fill(byId(id));
  fill(byId("sign-in-error"), problem);
  setState("signed-out", "signed out");
  byId("token").focus();
}

function enter(text) {
  signIn(text);
  identity = cluster = null;
  select(null);
  setState("loading", "connecting");
  refresh();
}

// The token leaves the address bar, so that it is not bookmarked or shown on a projector.
function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given === null) return;
  history.replaceState(null, "", location.pathname);
  if (given) enter(given);
}

async function keepReading() {
  for (;;) {
    const beganMs = performance.now();
    if (token() && (!document.hidden || !lastRead)) await read().catch(fail);
    else hasNews = false;
    // However busy the network, the page reads for at most half of the time.
    await sleep(Math.min(PERIOD_MS, Math.max(LEAST_PAUSE_MS, performance.now() - beganMs)));
    if (!hasNews) await Promise.race([sleep(PERIOD_MS), new Promise((done) => { wake = done; })]);
  }
}

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  enter(byId("token").value);
  byId("token").value = "";
};
byId("sign-out").onclick = () => {
  signOut();
  location.reload();
};
document.onkeydown = (event) => {
  if (event.key === "Escape" && selected) close();
};
document.onvisibilitychange = refresh;
window.onhashchange = takeTokenFromLink;

takeTokenFromLink();
if (!token()) askToSignIn();
keepReading();
