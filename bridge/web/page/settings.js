// The two tabs that edit the draft: the forms, and the file's text.

import { $, button, element } from "./dom.js";
import { draft, isChecked, open, request, typeText } from "./draft.js";
import { buildForm } from "./form.js";
import { remarkItem, showNotes } from "./notes.js";
import { placed } from "./review.js";

const textarea = $("#text");
let schema, menus, menusBoard, tab;

export async function enter(name) {
  tab = null;
  $("#form").replaceChildren(element("p", "quiet", "Loading…"));
  textarea.disabled = true;
  if (!(await open())) return $("#form").replaceChildren();
  tab = name;
  if (!isChecked()) return; // filled in when the bridge is back
  await fetchMenus();
  await fillIn();
}

export function leave() {
  tab = null;
}

// The buses on offer depend on the board.
async function fetchMenus() {
  const board = `${draft.report.table?.board ?? ""}`;
  if (menus && board === menusBoard) return false;
  menusBoard = board;
  menus = (await request(`api/config/menus?${new URLSearchParams({ board })}`))?.body ?? menus;
  return true;
}

async function fillIn() {
  if (!tab) return;
  if (!schema) schema = (await request("api/config/schema"))?.body;
  if (!menus) await fetchMenus();
  Object.assign(textarea, { value: draft.report.text, disabled: false });
  showTextNotes();
  if (draft.report.table && schema && menus) return buildForm(schema, menus);
  const problems = element("ul", "notes", ...draft.report.remarks.map(remarkItem));
  $("#form").replaceChildren(element("p", "", "The text has a mistake. Mend it in the Text tab."), problems);
}

function showTextNotes() {
  const { remarks, ok } = draft.report;
  const fine = ok && !remarks.length ? [element("li", "good", "No problems.")] : [];
  $("#text-notes").replaceChildren(...fine, ...remarks.map(placed).map(textRemark));
}

function textRemark(remark) {
  const item = remarkItem(remark);
  const [, number] = remark.text.match(/^line (\d+):/) ?? [];
  if (number) item.append(button("Show", () => selectLine(number - 1)));
  return item;
}

function selectLine(index) {
  const lines = textarea.value.split("\n");
  const start = lines.slice(0, index).reduce((sum, line) => sum + line.length + 1, 0);
  textarea.focus();
  textarea.setSelectionRange(start, start + (lines[index] ?? "").length);
  textarea.scrollTo(0, (textarea.scrollHeight * index) / lines.length - textarea.clientHeight / 2);
}

textarea.oninput = () => typeText(textarea.value);
draft.addEventListener("replaced", fillIn);
draft.addEventListener("report", async () => {
  if (tab === "text") showTextNotes();
  if (tab !== "settings" || !draft.report.table) return;
  showNotes($("#form"));
  if (document.activeElement.tagName !== "INPUT" && (await fetchMenus())) fillIn();
});
