// The page's tabs. The address's fragment names the one in view, and a tab's script loads when it is first opened.

import { $, onStatus, write } from "./dom.js";

const SCRIPTS = {
  schedule: "./schedule.js",
  guides: "./guides.js",
  settings: "./settings.js",
  text: "./settings.js",
  xlights: "./xlights.js",
  versions: "./versions.js",
  doctor: "./doctor.js",
};
let status = null;
let shown = { name: "status" };

async function route() {
  const asked = location.hash.slice(1);
  const name = status?.editable && Object.hasOwn(SCRIPTS, asked) ? asked : "status";
  if (name === shown.name) return;
  shown.script?.leave?.();
  const view = (shown = { name });
  const parts = [...document.querySelectorAll("[data-view]")];
  const own = parts.filter((each) => each.dataset.view.includes(name));
  for (const each of parts) each.hidden ||= !own.includes(each);
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = (link.dataset.covers ?? link.hash).includes(name) ? "page" : null;
  }
  write($("#trouble"), "");
  write($("#notice"), "");
  scrollTo(0, 0);
  // Its controls appear only once they work.
  const script = SCRIPTS[name] && (await load(SCRIPTS[name]));
  if (view !== shown) return;
  for (const each of own) each.hidden = false;
  view.script = script;
  script?.enter(name, status);
}

async function load(path) {
  try {
    return await import(path);
  } catch {
    write($("#trouble"), "This tab did not load. Reload the page.");
  }
}

// They stick to the top of the screen, so a tap puts them away, unless it selects their text.
for (const banner of [$("#trouble"), $("#notice")])
  banner.onclick = () => getSelection().isCollapsed && write(banner, "");
addEventListener("hashchange", route);
onStatus((newest) => {
  status = newest;
  $("#tabs").hidden = !status.editable;
  route();
});
