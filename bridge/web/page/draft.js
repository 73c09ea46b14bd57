// The config as it is being edited. The bridge makes each edit in the text, so that comments and order stay.

import { askWithToken } from "./token.js";
import { $, write } from "./dom.js";

const PAUSE_MS = 200; // after a keystroke
const RETRY_MS = 1500; // while the bridge is away
const PATIENCE_MS = 130_000;
const AWAY = [0, 502, 503, 504]; // no answer, a proxy's, or a service that is starting
const MAX_EDITS = 50; // then they are folded into the text

// `report` is the answer of api/config/check. Listeners hear "report", "replaced" when inputs need new values, and
// "unchecked" when a check has failed.
export const draft = Object.assign(new EventTarget(), { report: null });
let saved = null; // { text, etag }: the file that the draft began with
let origin = "";
let edits = [];
let revision = 0;
let checkedRevision = 0; // the one that `report` is about
let needsRefill = false;
let timer;
let latest = Promise.resolve();

export const isChecked = () => checkedRevision === revision;
export const isDirty = () =>
  Boolean(saved) && (isChecked() ? draft.report.text !== saved.text : edits.length > 0 || origin !== saved.text);
export const valueAt = (path) => path.reduce((table, step) => table?.[step], draft.report.table);
export const isStale = () => Boolean(draft.report) && draft.report.etag !== saved.etag;

// Resolves to the answer if it is a success. Otherwise the page says what went wrong.
export async function request(path, options = {}, complaint = $("#trouble")) {
  return accepted(await askWithToken(path, { patience: PATIENCE_MS, ...options }), complaint);
}

function accepted(answer, complaint) {
  const refusal = answer.body.problems?.join("\n") ?? answer.body.error;
  write(complaint, answer.code === 200 ? "" : refusal || "This needs the token. Reload the page to enter it.");
  return answer.code === 200 ? answer : null;
}

export async function readFile(path = "api/config") {
  const answer = await request(path);
  return answer && { text: await answer.body.text(), etag: answer.headers.get("ETag") };
}

// Takes up the file as it is now, unless there are changes to keep. Resolves to whether there is a draft.
export async function open() {
  await settled();
  return isDirty() ? check(true).then(() => true) : discard();
}

export async function discard() {
  const file = await readFile();
  if (!file) return false;
  saved = file;
  await replaceText(file.text);
  return Boolean(draft.report);
}

// Puts the form's edits on top of what somebody else has saved. A text that was typed or loaded stays as it is.
export async function rebase() {
  const file = await readFile();
  if (!file) return;
  if (origin === saved.text) origin = file.text;
  saved = file;
  await check(true);
}

export function replaceText(text) {
  [origin, edits] = [text, []];
  return check(true);
}

export function typeText(text) {
  [origin, edits] = [text, []];
  checkSoon();
}

// Each edit is { path, value }, and null removes the key. Keystrokes in one field make one edit, so a field that was
// briefly empty keeps its comment.
export function typeValues(...typed) {
  const paths = (list) => JSON.stringify(list.map((edit) => edit.path));
  if (paths(edits.slice(-typed.length)) === paths(typed)) edits.length -= typed.length;
  edits.push(...typed);
  checkSoon();
}

// For edits after which the inputs need building anew. Those that the bridge cannot make are taken back.
export async function reshape(...more) {
  edits.push(...more);
  const answer = await check(true);
  if (answer?.code !== 400) return;
  edits = edits.filter((edit) => !more.includes(edit));
  await check(true);
  accepted(answer, $("#trouble"));
}

export async function settled() {
  await (timer ? check() : latest);
}

// Resolves to the bridge's answer, or to null if nothing was saved.
export async function apply(complaint) {
  await settled();
  if (!isChecked()) return null;
  const options = { method: "PUT", body: draft.report.text, headers: { "If-Match": saved.etag } };
  const answer = await request("api/config", options, complaint);
  await (answer ? discard() : check());
  return answer?.body ?? null;
}

// Edits the file itself, for the guides. `editsFor` gets its table.
export async function applyAtOnce(editsFor, complaint) {
  const file = await readFile();
  const checked = (json) => request("api/config/check", { json: { text: file.text, ...json } }, complaint);
  const before = file && (await checked({}));
  if (!before) return false;
  if (!before.body.table) return write(complaint, "The config's file has a mistake. Mend it under Settings first.");
  const after = await checked({ edits: editsFor(before.body.table) });
  const options = { method: "PUT", body: after?.body.text, headers: { "If-Match": file.etag } };
  return Boolean(after && (await request("api/config", options, complaint)));
}

function checkSoon(ms = PAUSE_MS) {
  revision++;
  clearTimeout(timer);
  timer = setTimeout(check, ms);
  document.body.classList.add("checking");
}

// Resolves to the bridge's answer, unless a newer check has taken this one's place.
function check(replaced = false) {
  clearTimeout(timer);
  timer = null;
  needsRefill ||= replaced;
  const mine = ++revision;
  document.body.classList.add("checking");
  latest = latest.then(async () => {
    if (mine !== revision) return null;
    const answer = await askWithToken("api/config/check", { patience: PATIENCE_MS, json: { text: origin, edits } });
    if (mine !== revision) return null;
    document.body.classList.remove("checking");
    if (accepted(answer, $("#trouble"))) takeReport(answer.body);
    else if (AWAY.includes(answer.code)) {
      write($("#trouble"), "The bridge does not answer. Your changes are kept, and checked when it is back.");
      needsRefill = true; // a part that is unfolded meanwhile shows the last report's values
      checkSoon(RETRY_MS);
    }
    if (!isChecked()) draft.dispatchEvent(new Event("unchecked"));
    return answer;
  });
  return latest;
}

function takeReport(report) {
  [draft.report, checkedRevision] = [report, revision];
  if (edits.length > MAX_EDITS) [origin, edits] = [report.text, []];
  if (needsRefill) draft.dispatchEvent(new Event("replaced"));
  needsRefill = false;
  draft.dispatchEvent(new Event("report"));
}

addEventListener("beforeunload", (event) => isDirty() && event.preventDefault());
