// The HTTP API. The token lives in this tab's storage and is never sent as a cookie.

const TOKEN = "rtchan-token";
const ANSWER_MS = 30_000;
const SILENCE_MS = 10_000;

export class ApiError extends Error {
  constructor(reason, message) {
    super(message);
    this.reason = reason;
  }
}

export const token = () => sessionStorage.getItem(TOKEN);
export const signIn = (text) => sessionStorage.setItem(TOKEN, text.trim().replace(/[^!-~]/g, "?"));
export const signOut = () => sessionStorage.removeItem(TOKEN);

const authorization = () => ({ Authorization: `Bearer ${token()}` });

// A refusal is returned like any other reply; an error is thrown.
export async function call(method, path, values = {}) {
  const given = Object.entries(values).filter(([, value]) => value !== undefined && value !== "");
  const options = { method, headers: authorization(), signal: AbortSignal.timeout(ANSWER_MS) };
  if (method === "POST") options.body = JSON.stringify(Object.fromEntries(given));
  else if (given.length) path += `?${new URLSearchParams(given)}`;
  let reply;
  try {
    reply = await (await fetch(path, options)).json();
  } catch {
    throw new ApiError("unreachable", "The controller does not answer.");
  }
  if (reply.status === "error") throw new ApiError(reply.reason, reply.message);
  return reply;
}

export const channelPath = (id) => `v1/channels/${encodeURIComponent(id)}`;

// Calls `onNews` when the stream opens, tells of events, or ends. EventSource cannot send a token.
export async function listen(onNews) {
  const stop = new AbortController();
  let silence;
  try {
    const response = await fetch("v1/events/stream", { headers: authorization(), signal: stop.signal });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    for (let part = await reader.read(); !part.done && token(); part = await reader.read()) {
      clearTimeout(silence);
      silence = setTimeout(() => stop.abort(), SILENCE_MS);
      if (/[^:\s]/.test(part.value)) onNews();
    }
  } catch {
    // The next reading of the network finds out what is wrong, and says so.
  }
  clearTimeout(silence);
  stop.abort();
  onNews();
}
