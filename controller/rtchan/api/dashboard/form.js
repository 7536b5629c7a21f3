// The request form. Every change is tried as a dry run, which shows the route or the refusal.

import { notes } from "./detail.js";
import { call } from "./server.js";
import { allHops, byId, duration, el, fill, localIso, moment, rate, routeText } from "./text.js";

const TYPING_MS = 250;
const ADDRESS = /^\d+(\.\d+){3}$/;
const UNITS = {
  rate: ["rate_bps", 1e6], deadline: ["deadline_ns", 1e6], burst: ["burst_bytes", 1e3], duration: ["duration_ns", 60e9],
};

export class RequestForm {
  #form = byId("request");
  #fields = this.#form.elements;
  #hosts = [];
  #timer;
  #asked = 0;
  #sending = false;

  constructor(trace, onAdmitted) {
    this.trace = trace;
    this.#form.oninput = () => this.preview();
    this.#form.onsubmit = async (event) => {
      event.preventDefault();
      if (this.#sending) return;
      clearTimeout(this.#timer);
      this.#sending = true;
      const channel = await this.#ask(false);
      this.#sending = false;
      if (channel) {
        this.#fields.destinations.value = "";
        onAdmitted(channel.id);
      }
    };
    this.#form.querySelector("details").ontoggle = () => this.#listRouters().catch(() => {});
  }

  offer(network, identity) {
    this.#form.querySelector("fieldset").hidden = identity.role === "read-only";
    byId("read-only").hidden = identity.role !== "read-only";
    this.#hosts = network.hosts.map(({ name }) => name);
    const options = (names) => names.map((name) => el("option", { value: name }, name));
    const sources = identity.role === "tenant" ? identity.hosts : this.#hosts;
    const { source } = this.#fields;
    const chosen = source.value;
    fill(source, options(sources));
    if (sources.includes(chosen)) source.value = chosen;
    fill(byId("hosts"), options(this.#hosts));
  }

  preview() {
    clearTimeout(this.#timer);
    this.#asked += 1;
    this.#timer = setTimeout(() => this.#sending || this.#form.hidden || this.#ask(true), TYPING_MS);
  }

  async #ask(dry_run) {
    const asked = ++this.#asked;
    const say = (hops, ...message) => {
      if (dry_run && asked !== this.#asked) return;
      byId("preview").replaceChildren(...message.flat());
      if (!this.#form.hidden) this.trace(hops, true);
    };
    const lacking = this.#lacking();
    if (lacking) return say([], el("p", { class: dry_run ? "faint" : "bad" }, lacking));
    try {
      const reply = await call("POST", "v1/channels", { ...this.#request(), dry_run });
      if (reply.status === "refused") return say([], this.#refusal(reply));
      if (dry_run) return say(allHops(reply), fits(reply));
      say([]);
      return reply;
    } catch (error) {
      return say([], el("p", { class: "bad" }, error.message));
    }
  }

  #lacking() {
    const destinations = this.#destinations();
    if (!destinations.length) return "Name a destination to see the route it would get.";
    const unknown = destinations.find((name) => !this.#hosts.includes(name) && !ADDRESS.test(name));
    if (unknown) return `There is no host ${unknown}.`;
    if (destinations.includes(this.#fields.source.value)) return "The source cannot be a destination.";
    const invalid = [...this.#fields].find((field) => field.name && !field.validity.valid);
    if (invalid) return `The ${invalid.name}: ${invalid.validationMessage}`;
    const unsaid = ["rate", "deadline"].find((name) => !this.#fields[name].value);
    return unsaid && `Give a ${unsaid}.`;
  }

  #destinations() {
    const named = this.#fields.destinations.value.trim();
    return this.#hosts.includes(named) ? [named] : named.split(/\s*,\s*/).filter(Boolean);
  }

  #request() {
    const { source, match, router, start, two_way: twoWay } = this.#fields;
    const request = {
      source: source.value,
      destinations: this.#destinations(),
      match: match.value.trim(),
      router: router.value,
      two_way: twoWay.checked || undefined,
      start: start.value && new Date(start.value).toISOString(),
    };
    for (const [name, [key, unit]] of Object.entries(UNITS)) {
      if (this.#fields[name].value) request[key] = Math.round(this.#fields[name].valueAsNumber * unit);
    }
    return request;
  }

  #refusal({ message, would_fit: fit }) {
    const choice = (name, value, label) => el("button", {
      type: "button",
      onclick: () => {
        this.#fields[name].value = value;
        if (name === "start") this.#form.querySelector("details").open = true;
        this.#fields[name].focus();
        this.preview();
      },
    }, label);
    // The field holds milliseconds, and a start that was rounded down would not fit.
    const start = fit.start && Date.parse(fit.start) + (/\.\d{4}/.test(fit.start) ? 1 : 0);
    const choices = [
      fit.rate_bps && choice("rate", fit.rate_bps / 1e6, rate(fit.rate_bps)),
      fit.deadline_ns && choice("deadline", fit.deadline_ns / 1e6, `a deadline of ${duration(fit.deadline_ns)}`),
      start && choice("start", localIso(start), `from ${moment(start)}`),
    ].filter(Boolean);
    const cause = el("p", {}, el("b", { class: "bad" }, "Refused: "), message.replace(/; --[^;]* would fit$/, ""));
    return choices.length ? [cause, el("p", { class: "faint" }, "This would fit:"), el("p", { class: "choices" }, choices)] : cause;
  }

  async #listRouters() {
    if (this.#fields.router.length > 1) return;
    const { paths } = await call("GET", "openapi.json");
    const { schema } = paths["/v1/channels"].post.requestBody.content["application/json"];
    fill(this.#fields.router, schema.properties.router.enum.map((name) => el("option", {}, name)));
  }
}

function fits(channel) {
  const route = channel.group ? `a tree of ${channel.hops.length} links` : routeText(channel.hops);
  const back = channel.way_back;
  return [
    el("p", {}, el("b", { class: "good" }, "Fits"), `, with a bound of ${duration(channel.bound_ns)}`),
    el("p", {}, route),
    ...back ? [el("p", {}, `Back within ${duration(back.bound_ns)}: ${routeText(back.hops)}`)] : [],
    ...notes(channel),
  ];
}
