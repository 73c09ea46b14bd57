// The page's frame: the verdict in the header, the messages, and the footer.

import { $, button, element, fill, onStatus, withCode, write } from "./dom.js";
import { keptToken } from "./token.js";
import { duration, listed } from "./words.js";

const KINDS = {
  error: ["Error", "bad"],
  loss: ["Signal lost", "warn"],
  hint: ["Hint", "warn"],
  warning: ["Config", "warn"],
  note: ["Note", "idle"],
};
const FIRST_MESSAGES = 3;
let showsAll = false;

// The outputs that have lost their signal, with nothing in its place, while they should be lit.
function lost({ outputs, master }) {
  const isLost = ({ state, playing, takeover }) => master.power && state === "lost" && !playing.length && !takeover;
  return outputs.filter(isLost).map((output) => output.name);
}

function verdict(status, messages) {
  const { healthy, outputs, master } = status;
  const said = (kind) => messages.some((message) => message.kind === kind);
  const live = outputs.filter((output) => output.state === "live").length;
  if (!healthy || said("error")) return ["Needs attention", "bad"];
  if (outputs.some((output) => output.takeover)) return ["Taken over", "test"];
  if (!master.power) return ["Off", "idle"];
  if (lost(status).length) return ["Signal lost", "warn"];
  if (said("hint")) return ["See the hints", "warn"];
  if (live === outputs.length) return ["All live", "good"];
  if (outputs.every((output) => output.state === "live" || output.playing.length)) return ["Playing", "good"];
  if (!live && master.schedule) return ["On schedule", "idle"];
  return [live ? `${live} of ${outputs.length} live` : "Waiting for data", "idle"];
}

function mendLabel({ key, value }) {
  if (key === "sync") return value ? "Obey sync packets" : "Ignore sync packets";
  if (key === "universe_size") return `Use ${value} channels per universe`;
  const what = { artnet: "Art-Net universes", sacn: "sACN universes", ddp: "DDP offsets" }[key];
  return `Move the ${what} ${value < 0 ? "down" : "up"} by ${Math.abs(value)}`;
}

function messageRow({ kind, text, mend }) {
  const [title, tone] = KINDS[kind];
  const propose = async () => (await import("./mend.js")).propose(mend);
  const offer = mend && Object.assign(button(mendLabel(mend), propose, "primary"), { id: `mend-${mend.key}` });
  return element("li", tone, element("strong", "", title), " ", ...withCode(text), offer);
}

// A fault on each of many outputs must not push the remote out of reach.
function showUrgent(messages) {
  const first = messages.filter(({ mend }, index) => mend || index < FIRST_MESSAGES);
  fill($("#messages"), showsAll ? messages : first, messageRow);
  $("#all-messages").hidden = first.length === messages.length;
  write($("#all-messages"), showsAll ? "Show fewer" : `Show ${messages.length - first.length} more`);
}

$("#all-messages").onclick = () => (showsAll = !showsAll);
onStatus((status) => {
  const { name, version, board, outputs, editable, read_only: readOnly } = status;
  const messages = status.messages
    // The remote says that the clock is not synchronised, beside the times that it is about.
    .filter(({ kind, topic }) => !(topic === "clock" && kind === "hint"))
    .map(({ kind, text, mend }) => ({ kind, text, mend: editable && mend }));
  const [label, tone] = verdict(status, messages);
  document.title = `${name}: ${label}`;
  write($("#name"), name);
  write($("#verdict"), label, tone);
  write($("#about"), `pixelbridge ${version} · ${board} · up ${duration(status.uptime_seconds)}`);
  // What is wrong now goes above the remote, and what is only worth knowing below the outputs.
  const isUrgent = ({ kind, mend }) => kind === "error" || kind === "hint" || mend;
  const losses = lost(status).length ? [{ kind: "loss", text: `on ${listed(lost(status))}.` }] : [];
  showUrgent([...messages.filter(isUrgent), ...losses]);
  fill(
    $("#remarks"),
    messages.filter((message) => !isUrgent(message)),
    messageRow,
  );
  $("#welcome").hidden = !editable || outputs.some((output) => output.device !== "virtual");
  $("#read-only").hidden = !readOnly;
  $("#no-editor").hidden = readOnly || editable;
  $("#forget").hidden = !keptToken();
});
