// Download, restore and undo.

import { $, button, element, saveAs, write } from "./dom.js";
import { discard, draft, isDirty, open, readFile, replaceText, request, reshape } from "./draft.js";
import { changeItem, review } from "./review.js";
import { counted } from "./words.js";

let listedFor; // the file's ETag, so that an undo never takes back a change that the user has not seen

export async function enter() {
  const answer = (await open()) && (await request("api/config/versions"));
  if (!answer) return;
  const { versions } = answer.body;
  listedFor = draft.report.etag;
  $("#undo").disabled = !versions.some(({ name }) => name !== "undone");
  const none = element("li", "quiet", "None yet. Each change that is applied here keeps the text before it.");
  $("#versions").replaceChildren(...(versions.length ? versions.map(versionItem) : [none]));
}

function versionItem({ name, saved_at: savedAt, changes, change_count: changeCount }) {
  const path = `api/config/versions/${name}`;
  const when = new Date(savedAt * 1000).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
  const title = element("span", "", name === "undone" ? "Last undone" : `Version ${name}`, element("small", "", when));
  const restore = button("Restore", async () => propose((await readFile(path))?.text));
  const more =
    changeCount > changes.length &&
    element("li", "quiet", `and ${counted(changeCount - changes.length, "more change")}`);
  const none = !changeCount && element("li", "quiet", "Only comments or layout.");
  const heading = element("small", "", name === "undone" ? "Restoring it changes:" : "The next save changed:");
  const story = element("div", "story", heading, element("ul", "changes", ...changes.map(changeItem), more, none));
  return element(
    "li",
    "",
    title,
    button("Download", () => download(path, `bridge-${name}.toml`)),
    restore,
    story,
  );
}

async function download(path, name) {
  const answer = await request(path);
  if (answer) saveAs(new Blob([answer.body], { type: "application/toml" }), name);
}

async function propose(text) {
  if (text === undefined) return;
  const http = Object.entries(draft.report.table?.http ?? {});
  await replaceText(text);
  // An older text, or another board's, may have another token, which HTTP may not change.
  const differs = draft.report.table && draft.report.remarks.some(({ path }) => path[0] === "http");
  if (differs)
    await reshape({ path: ["http"], value: null }, ...http.map(([key, value]) => ({ path: ["http", key], value })));
  review(differs ? ["[http] stays as it is now, with its token."] : []);
}

$("#download").onclick = () => download("api/config", "bridge.toml");
$("#upload").onclick = () => $("#upload-file").click();
$("#upload-file").onchange = async ({ target }) => {
  await propose(await target.files[0]?.text());
  target.value = "";
};
$("#undo").onclick = async () => {
  if (isDirty() && !confirm("Drop the changes that you have not applied, too?")) return;
  $("#undo").disabled = true;
  const undone = await request("api/config/undo", { method: "POST", headers: { "If-Match": listedFor } });
  const trouble = $("#trouble").textContent;
  if (undone) await discard();
  await enter();
  write($(undone ? "#notice" : "#trouble"), undone ? "The last change is undone." : trouble);
};
draft.addEventListener("applied", () => location.hash === "#versions" && enter());
