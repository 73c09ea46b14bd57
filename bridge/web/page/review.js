// The bar that counts a draft's changes, and the dialog that shows them before they are applied.

import { $, element, onStatus, withCode, write } from "./dom.js";
import { apply, discard, draft, isChecked, isDirty, isStale, rebase, settled } from "./draft.js";
import { remarkItem } from "./notes.js";
import { counted } from "./words.js";

const dialog = $("#review");
let overlayWarning; // that what is saved will be gone after a reboot

// With the output's or table's name, for a remark that is not beside its field.
export function placed(remark) {
  const [first, index] = remark.path;
  const entry = first === "schedule" && index !== undefined && `Schedule entry ${index + 1}`;
  const name = first === "output" ? draft.report.table?.output?.[index]?.name : entry;
  return name ? { ...remark, text: `${name}: ${remark.text}` } : remark;
}

// `notes` are lines to read first.
export async function review(notes = []) {
  await settled();
  if (!isChecked()) return; // the page says why
  $("#review-notes").replaceChildren(...notes.map((note) => element("li", "", ...withCode(note))));
  write($("#review-refusal"), "");
  showReview();
  if (!dialog.open) dialog.showModal();
}

function showReview() {
  const { changes, diff, remarks, ok } = draft.report;
  const nothing = diff.length ? "Only comments or layout change." : "Nothing changes.";
  $("#review-changes").replaceChildren(...(changes.length ? changes.map(changeItem) : [element("li", "", nothing)]));
  $("#review-remarks").replaceChildren(...remarks.map(placed).map(remarkItem));
  $("#review-diff").replaceChildren(...diff.map(diffLine));
  // Until then, the list would count their changes as ours.
  $("#review-stale").hidden = !isStale();
  $("#review-changes").hidden = $("#review details").hidden = isStale();
  $("#apply").disabled = !ok || !isChecked() || isStale() || !diff.length;
}

export function changeItem({ place, key, old, new: value }) {
  const values = [old !== null && element("del", "", old), old !== null && " → "];
  values.push(value === null ? element("em", "", "removed") : element("ins", "", value));
  return element("li", "", element("small", "", place), element("strong", "", key), " ", ...values);
}

function diffLine(line) {
  const tag = { "+": "ins", "-": "del" }[line[0]] ?? "span";
  return element(tag, "", line.startsWith("@@") ? "⋯" : line);
}

draft.addEventListener("report", () => {
  const { changes, remarks } = draft.report;
  const problems = remarks.filter((remark) => remark.is_problem).length;
  const text = problems ? counted(problems, "problem") : counted(changes.length || 1, "change");
  $("#pending").hidden = !isDirty();
  if (isDirty()) write($("#notice"), "");
  write($("#pending p"), text, problems ? "bad" : "");
  if (dialog.open) showReview();
});

draft.addEventListener("unchecked", () => {
  $("#pending").hidden = !isDirty();
  write($("#pending p"), "Not checked", "warn");
});

onStatus(({ messages }) => (overlayWarning = messages.find(({ topic }) => topic === "ram_overlay")?.text));
$("#discard").onclick = discard;
$("#open-review").onclick = () => review();
$("#review-back").onclick = () => dialog.close();
$("#rebase").onclick = () => rebase().then(() => write($("#review-refusal"), ""));
$("#apply").onclick = async () => {
  $("#apply").disabled = true;
  const saved = await apply($("#review-refusal"));
  if (!saved) {
    if (isStale()) write($("#review-refusal"), "");
    return showReview();
  }
  dialog.close();
  const [waiting, ...others] = saved.waiting;
  const lines = [
    "Applied and saved.",
    overlayWarning,
    waiting,
    others.length && `${counted(others.length, "more output")} must wait too.`,
  ];
  $("#notice").replaceChildren(...withCode(lines.filter(Boolean).join("\n")));
  draft.dispatchEvent(new Event("applied"));
};
