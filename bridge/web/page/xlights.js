// Takes a show's two xLights files, and proposes the config that they give for one controller.

import { $, button, element, option, write } from "./dom.js";
import { draft, open, replaceText, request } from "./draft.js";
import { review } from "./review.js";

const NAMES = { networks: "xlights_networks.xml", models: "xlights_rgbeffects.xml" };
const PLAIN_LANES = "*"; // on no HAT
const files = {};
const zone = $("#drop");

export async function enter() {
  const board = (await open()) && `${draft.report.table?.board ?? ""}`;
  const menus = board !== false && (await request(`api/config/menus?${new URLSearchParams({ board })}`))?.body;
  if (!menus) return;
  const hats = menus.choices.hat.map(({ value, label }) => option(value, `Lanes on ${label}`));
  offer(
    $("#import-chip"),
    option("", "As each port says"),
    ...menus.choices.chip.map(({ value, label }) => option(value, label)),
  );
  offer($("#import-lanes"), option("", "None: SPI buses"), option(PLAIN_LANES, "Ports on lanes"), ...hats);
  $("#import-lanes").parentElement.hidden = !menus.has_lanes;
}

function offer(menu, ...options) {
  const chosen = menu.value;
  menu.replaceChildren(...options);
  menu.selectedIndex = Math.max(
    0,
    options.findIndex(({ value }) => value === chosen),
  );
}

// The form's parts for the options that are set.
function importOptions() {
  const [chip, lanes, ports, chain] = ["chip", "lanes", "ports", "chain"].map((name) =>
    $(`#import-${name}`).value.trim(),
  );
  const parts = { chip, ports, chain, dpi: lanes && "1", hat: lanes !== PLAIN_LANES && lanes };
  return Object.fromEntries(Object.entries(parts).filter(([, value]) => value));
}

// By what it holds, because a phone may rename a file that it downloads.
async function kindOf(file) {
  const start = (await file.slice(0, 4096).text()).replaceAll("\0", "");
  if (/<Networks\b/.test(start)) return "networks";
  if (/<xrgb\b/.test(start)) return "models";
  return Object.keys(NAMES).find((kind) => NAMES[kind] === file.name.toLowerCase());
}

async function take(given) {
  const strangers = [];
  for (const file of given) {
    const kind = await kindOf(file);
    if (kind) files[kind] = file;
    else strangers.push(file.name);
  }
  $("#show-files").replaceChildren(...Object.keys(NAMES).map(fileItem));
  $("#controllers").replaceChildren();
  write($("#trouble"), strangers.length ? `${strangers[0]} is neither of the two files.` : "");
  const answer = files.networks && files.models && (await send({}));
  if (answer)
    $("#controllers").replaceChildren(
      element("h4", "", "Which controller is this bridge?"),
      ...answer.controllers.map(choice),
    );
}

function fileItem(kind) {
  return element("li", files[kind] ? "good" : "idle", `${files[kind] ? "✓" : "Still needed:"} ${NAMES[kind]}`);
}

function choice({ name, description, importable }) {
  const node = button(element("strong", "", name), async () => {
    const answer =
      (await open()) && (await send({ ...importOptions(), controller: name, config: new Blob([draft.report.text]) }));
    if (!answer) return;
    await replaceText(answer.text);
    review(answer.notes.map((note) => note.replace(`controller "${name}": `, "")));
  });
  node.append(element("small", "", description));
  node.disabled = !importable;
  return node;
}

async function send(parts) {
  const body = new FormData();
  for (const [name, part] of Object.entries({ ...parts, ...files })) body.append(name, part);
  write($("#notice"), "Reading the show…");
  const answer = await request("api/config/xlights", { method: "POST", body });
  write($("#notice"), "");
  return answer?.body;
}

$("#choose-show").onclick = () => $("#show-input").click();
$("#show-input").onchange = async ({ target }) => {
  await take([...target.files]);
  target.value = "";
};
// Anywhere on the page, or a near miss would make the browser leave it for the file.
addEventListener("dragover", (event) => zone.offsetParent && event.preventDefault());
addEventListener("drop", (event) => {
  if (!zone.offsetParent) return;
  event.preventDefault();
  take([...event.dataTransfer.files]);
});
take([]);
