// The Sequences section: what plays, the stored files, the idle list, uploads and recording.

import { ask } from "./api.js";
import { $, element, fill, onStatus, saveAs, write } from "./dom.js";
import { askWithToken } from "./token.js";
import { capital, counted, duration } from "./words.js";

const RELIST_MS = 10000;
const DISK_PATIENCE_MS = 60000;
const DOWNLOAD_PATIENCE_MS = 3600000;

const unfolded = new Set(); // the names of the files whose details are open
let status = null;
let listing = null;
let listedAt = -Infinity;
let listedFor = "";

const pathOf = (name) => `api/sequences/${encodeURIComponent(name)}`;
const isStored = (name) => listing?.files.some((file) => file.name === name);
const say = (text, tone) => write($("#sequence-answer"), capital(text), tone);

function size(bytes) {
  if (bytes < 1e6) return `${Math.ceil(bytes / 1e3)} kB`;
  return bytes < 1e9 ? `${(bytes / 1e6).toFixed(1)} MB` : `${(bytes / 1e9).toFixed(1)} GB`;
}

function button(label, name, action, disabled = false) {
  const node = Object.assign(element("button", "", label), { onclick: action, disabled });
  node.ariaLabel = `${label} ${name}`;
  return node;
}

async function relist() {
  listedAt = Infinity; // one request at a time
  const { code, body } = await ask("api/sequences", { patience: DISK_PATIENCE_MS });
  listedAt = performance.now();
  if (code === 200) listing = body;
  write($("#sequence-space"), code === 200 ? summary(body) : (body.error ?? ""));
  show();
}

function summary({ files, unlisted, free_bytes, channels }) {
  const stored = `${counted(files.length + unlisted, "sequence")}${unlisted ? `, ${files.length} listed` : ""}`;
  return `${stored}, ${size(free_bytes)} free. The outputs play channels ${channels}.`;
}

async function act(path, options) {
  const { code, body } = await askWithToken(path, { patience: DISK_PATIENCE_MS, ...options });
  if (code === 200) say(body.done, "good");
  else say(body.error ?? `The bridge answered with status ${code}.`, "bad");
  await relist();
  return code === 200;
}

const setIdle = (files) => act("api/idle", { method: "PUT", json: { files } });

// As ask(), because fetch cannot tell how far an upload has got.
function askWithProgress(path, { method, headers, body }) {
  const request = Object.assign(new XMLHttpRequest(), { responseType: "json" });
  request.open(method, path);
  for (const [name, value] of Object.entries(headers)) request.setRequestHeader(name, value);
  request.upload.onprogress = ({ loaded, total }) => ($("#sequence-progress").value = loaded / total);
  request.upload.onload = () => say(`Checking ${body.name}…`, "idle");
  request.send(body);
  const broken = { error: `The upload of ${body.name} broke off, and nothing was replaced. Try again.` };
  return new Promise((resolve) => {
    request.onloadend = () => resolve({ code: request.status, body: request.response ?? broken });
  });
}

async function upload(files) {
  const progress = $("#sequence-progress");
  // A refusal that comes in mid-upload looks like a broken connection, so the token is tried on something small.
  const { code } = await askWithToken("api/config", { method: "HEAD" });
  if (code === 401) return;
  $("#sequence-upload").disabled = true;
  for (const file of files) {
    if (listing && file.size > listing.free_bytes) {
      say(`${file.name} has ${size(file.size)}, and only ${size(listing.free_bytes)} are free.`, "bad");
      break;
    }
    Object.assign(progress, { hidden: false, value: 0 });
    say(`Uploading ${file.name}…`, "idle");
    if (!(await act(pathOf(file.name), { via: askWithProgress, method: "PUT", body: file }))) break;
  }
  progress.hidden = true;
  $("#sequence-upload").disabled = false;
}

async function download(name) {
  say(`Fetching ${name}…`, "idle");
  const { code, body } = await askWithToken(pathOf(name), { patience: DOWNLOAD_PATIENCE_MS });
  if (code !== 200) return say(body.error, "bad");
  saveAs(body, name);
  say("");
}

async function remove(name) {
  if (!confirm(`Delete ${name} from the bridge?`) || !(await act(pathOf(name), { method: "DELETE" }))) return;
  const idle = status.playback.idle_list;
  if (idle.includes(name)) await setIdle(idle.filter((each) => each !== name));
}

function record() {
  const typed = prompt("Record what the console sends as", "recording.fseq")?.trim();
  if (!typed) return;
  const file = /\.fseq$/i.test(typed) ? typed : `${typed}.fseq`;
  if (!isStored(file) || confirm(`Replace ${file} when the recording is saved?`)) act("api/record", { json: { file } });
}

function coverage(outputs) {
  const named = (cover) => Object.keys(outputs).filter((name) => outputs[name] === cover);
  if (named("all").length === Object.keys(outputs).length) return "covers every output";
  const covered = [...named("all"), ...named("part").map((name) => `part of ${name}`)];
  return `covers ${covered.join(", ") || "no output"}`;
}

function fileRow([file, mayPlay, mayEdit]) {
  const { name, problem } = file;
  const length = file.frames === 1 ? "One picture" : duration(file.seconds);
  const rate = file.frames === 1 ? "" : ` at ${Math.round(1000 / file.step_ms)} frames/s`;
  const facts = problem ? size(file.bytes) : `${length}${rate}, ${size(file.bytes)}, ${coverage(file.outputs)}`;
  const playable = mayPlay && !problem;
  const plays = [
    playable && button("Play", name, () => act("api/play", { json: { file: name } })),
    playable && button("Loop", name, () => act("api/play", { json: { file: name, loop: true } })),
  ];
  const chores = [
    playable && mayEdit && button("To idle", name, () => setIdle([...status.playback.idle_list, name])),
    mayEdit && button("Download", name, () => download(name)),
    mayEdit && button("Delete", name, () => remove(name)),
  ];
  const remark = element("p", `remark ${problem ? "bad" : "warn"}`, problem ?? file.warning);
  const about = [element("p", "quiet", facts), element("p", "quiet", file.note), element("div", "buttons", ...chores)];
  const heading = element("summary", "", element("strong", "", name), !problem && element("small", "", length));
  const details = Object.assign(element("details", "", heading, ...about), { open: unfolded.has(name) });
  details.ontoggle = () => (details.open ? unfolded.add(name) : unfolded.delete(name));
  return element("li", "", details, element("div", "buttons", ...plays), remark);
}

function idleRow([name, place, names, missing, mayEdit]) {
  const others = names.filter((_, other) => other !== place);
  const moveTo = (to) => () => setIdle([...others.slice(0, to), name, ...others.slice(to)]);
  const actions = [
    button("Up", name, moveTo(place - 1), place === 0),
    button("Down", name, moveTo(place + 1), place === others.length),
    button("Remove", name, () => setIdle(others)),
  ];
  const about = element("div", "", `${place + 1}. ${name} `, missing && element("span", "bad", "is missing"));
  return element("li", "", about, mayEdit && element("div", "buttons", ...actions));
}

function show() {
  const { playback, editable } = status;
  const { idle_list: idle, recording } = playback;
  const files = listing?.files ?? [];
  // A plain colour is no sequence, and the remote names it.
  const lines = playback.summary.filter(
    (line) => !playback.scheduled?.colour || !line.includes(playback.scheduled.colour),
  );
  $("#sequences").hidden = !editable && !files.length && !idle.length && !lines.length;
  write($("#sequence-now"), lines.join("\n") || "No sequence is playing.");
  write($("#sequence-stop"), recording ? "Stop and save" : "Stop");
  $("#sequence-stop").hidden = status.read_only || !(playback.manual || recording);
  $("#sequence-tools").hidden = !editable;
  $("#sequence-record").disabled = Boolean(recording);
  $("#idle").hidden = !idle.length;
  const isMissing = (name) => Boolean(listing) && !listing.unlisted && !isStored(name);
  fill(
    $("#sequence-files"),
    files.map((file) => [file, !status.read_only, editable]),
    fileRow,
  );
  fill(
    $("#idle-files"),
    idle.map((name, place) => [name, place, idle, isMissing(name), editable]),
    idleRow,
  );
}

onStatus((newest) => {
  status = newest;
  const cause = JSON.stringify([status.playback.idle_list, status.playback.recording?.file]);
  const isDue = performance.now() - listedAt > (cause === listedFor ? RELIST_MS : 0);
  if (isDue) {
    listedFor = cause;
    relist();
  }
  show();
});

$("#sequence-stop").onclick = () => act("api/stop", { json: {} });
$("#sequence-record").onclick = record;
$("#sequence-look").onclick = () => {
  const replacesShow = status.playback.idle_list.some((name) => !/^look-\d+\.fseq$/.test(name));
  if (!replacesShow || confirm("Replace the idle list with this look? The files stay.")) act("api/look", { json: {} });
};
$("#sequence-upload").onclick = () => $("#sequence-chooser").click();
$("#sequence-chooser").onchange = ({ target }) => {
  const files = [...target.files];
  target.value = "";
  upload(files);
};
