// Pairing: the token that this browser keeps until it is told to forget, and the requests that carry it.

import { ask } from "./api.js";
import { $, write } from "./dom.js";

const KEY = `token ${location.pathname}`; // behind a proxy, several bridges may share one origin
let unstored = null; // a browser that blocks cookies blocks its storage too
let question = null;

export function keptToken() {
  try {
    return unstored ?? localStorage.getItem(KEY);
  } catch {
    return null;
  }
}

function keep(token) {
  try {
    if (token) localStorage.setItem(KEY, token);
    else localStorage.removeItem(KEY);
    unstored = null;
  } catch {
    unstored = token;
  }
}

// The link ends in #token=..., which no server or proxy sees.
function tokenIn(link) {
  const [, token] = link.match(/#token=(.+)/) ?? [];
  try {
    return token && decodeURIComponent(token);
  } catch {
    return token;
  }
}

function withToken(token, options) {
  // A header takes one character per byte.
  const Authorization = `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}`;
  return { ...options, headers: { ...options.headers, Authorization } };
}

// Resolves to null if the user gives up. Requests that wait at the same time share one question.
function askForToken(wasWrong) {
  question ??= new Promise((resolve) => {
    const dialog = $("#unlock");
    $("#wrong-token").hidden = !wasWrong;
    dialog.returnValue = "";
    dialog.showModal();
    dialog.onclose = () => {
      const typed = $("#token").value.trim();
      $("#token").value = "";
      question = null;
      resolve(dialog.returnValue ? (tokenIn(typed) ?? typed) : null);
    };
  });
  return question;
}

// As ask(), with the token. The user is asked for it until it is right, or gives up: then the code is 401.
// The option `via` is a function to use in place of ask().
export async function askWithToken(path, options = {}) {
  const send = (token) => (options.via ?? ask)(path, withToken(token, options));
  let answer = keptToken() && (await send(keptToken()));
  while (!answer || answer.code === 401) {
    const typed = await askForToken(Boolean(answer));
    if (typed === null) return { code: 401, body: { error: "" } };
    answer = await send(typed);
    if (answer.code && answer.code !== 401) keep(typed);
  }
  return answer;
}

// Sends JSON with the token. Resolves to what went wrong, or to "".
export async function command(path, json = {}) {
  return (await askWithToken(path, { json })).body.error ?? "";
}

// The token leaves the address bar at once. An old link does not undo a pairing that works.
async function pairByLink() {
  const [linked, before] = [tokenIn(location.hash), keptToken()];
  if (!linked) return;
  history.replaceState(null, "", location.pathname + location.search);
  keep(linked);
  const { code } = await ask("api/config", withToken(linked, { method: "HEAD" }));
  if (code !== 401) return;
  keep(before === linked ? null : before);
  write($("#trouble"), "The token in that link is wrong or out of date.");
}

pairByLink();
addEventListener("hashchange", pairByLink);
$("#cancel").onclick = () => $("#unlock").close();
$("#forget").onclick = () => keep(null);
