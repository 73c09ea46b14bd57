// The remote: power, brightness, a desk's control channels, and what the schedule does next.

import { $, element, fill, onStatus, write } from "./dom.js";
import { withSwatches } from "./colours.js";
import { askWithToken, command } from "./token.js";
import { capital } from "./words.js";

const MAX_STEPS = 3;
const STALE_MS = 700; // a status that arrives so soon after a change may be from before it
const slider = $("#brightness");
let wish = null; // what the user has asked for, and has not been sent yet
let trustStatusFrom = 0;
let isDragging = false;

// One request at a time, with the newest wish, so that a drag is followed without a queue.
async function setMaster(change) {
  wish = { ...wish, ...change };
  if (trustStatusFrom === Infinity) return;
  trustStatusFrom = Infinity;
  let answer;
  while (wish && answer?.code !== 401) {
    const json = wish;
    wish = null;
    answer = await askWithToken("api/master", { method: "PUT", json });
  }
  wish = null;
  write($("#master-refusal"), answer.body.error ?? "");
  trustStatusFrom = answer.code === 200 ? performance.now() + STALE_MS : 0;
  if (answer.code === 200) showMaster(answer.body);
}

function showMaster(master) {
  $("#power").ariaChecked = master.power;
  write($("#power-state"), master.power ? "On" : "Off");
  write($("#power-why"), master.summary);
  if (isDragging) return;
  slider.value = Math.round(master.brightness * 100);
  showSlider();
}

function showSlider() {
  slider.style.setProperty("--filled", `${slider.value}%`);
  write($("#percent"), `${slider.value}%`);
}

function showDesk({ master: { desk }, read_only: readOnly }) {
  $("#desk").hidden = !desk?.summary;
  write($("#desk p"), desk?.summary ?? "", desk?.state === "lost" ? "warn" : "");
  $("#release-desk").hidden = readOnly || desk?.state !== "lost";
}

function stepRow({ when, text }) {
  return element("li", "", element("time", "", capital(when)), element("span", "", ...withSwatches(text)));
}

function showSchedule({ master: { schedule }, clock, editable }) {
  $("#upcoming").hidden = !schedule && !editable;
  $("#to-schedule").hidden = !editable;
  write($("#to-schedule"), schedule ? "Edit the schedule" : "Set a schedule");
  fill($("#next"), schedule?.next.slice(0, MAX_STEPS) ?? [], stepRow);
  const time = `The board's clock says ${clock.now.slice(11, 16)} ${clock.zone}`;
  if (schedule?.clock_synchronised !== false) return write($("#clock"), schedule ? `${time}.` : "", "");
  write($("#clock"), `${time} on ${clock.now.slice(0, 10)}. It is not synchronised, so it may be wrong.`, "warn");
}

onStatus((status) => {
  for (const control of $("#remote").querySelectorAll("button, input")) control.disabled = status.read_only;
  if (performance.now() >= trustStatusFrom) showMaster(status.master);
  $("#resume").hidden = status.read_only || !status.master.overrides_schedule;
  // What the master does stands beside the switch already.
  fill($("#showing"), [status.showing.replace(status.master.summary, "").replace(/\. $/, "") || "Dark"], withSwatches);
  showDesk(status);
  showSchedule(status);
});

$("#power").onclick = () => setMaster({ power: $("#power").ariaChecked !== "true" });
$("#resume").onclick = async () => write($("#master-refusal"), await command("api/master/resume"));
$("#release-desk").onclick = async () => write($("#master-refusal"), await command("api/master/release"));
slider.oninput = () => {
  showSlider();
  setMaster({ brightness: slider.value / 100 });
};
slider.onpointerdown = () => (isDragging = true);
for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (isDragging = false));
