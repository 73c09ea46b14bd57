// Polls the status, hands it to each part of the page as a "status" event, and says when there is no contact.

import "./focus.js";
import "./outputs.js";
import "./remote.js";
import "./sequences.js";
import "./traffic.js";
import "./verdict.js";
import "./views.js";
import { ask } from "./api.js";
import { $, sleep, write } from "./dom.js";
import { duration } from "./words.js";

const POLL_MS = 250;
const RETRY_MS = 1000;

function showContact(lost, heardAt) {
  document.body.classList.toggle("offline", lost);
  $("#offline").hidden = !lost;
  if (!lost) return;
  // The next status enables them again.
  for (const control of document.querySelectorAll(".controls button, #remote :is(button, input)"))
    control.disabled = true;
  const age = heardAt ? `What you see is ${duration((Date.now() - heardAt) / 1000)} old. ` : "";
  write($("#offline-detail"), `${age}Check the Wi-Fi and the board's power. Still trying.`);
  write($("#verdict"), "No contact", "bad");
  document.title = `${$("#name").textContent}: No contact`;
}

async function watch() {
  let heardAt = null;
  for (let failures = 0; ; await sleep(failures > 1 ? RETRY_MS : POLL_MS)) {
    if (document.hidden) continue;
    const askedAt = Date.now();
    const answer = await ask("api/status");
    if (answer.code === 200) {
      [failures, heardAt] = [0, Date.now()];
      $("main").hidden = false;
      document.dispatchEvent(new CustomEvent("status", { detail: answer.body }));
    } else {
      // One quick failure may be a blip; a second, or a long silence, is not.
      failures += Date.now() - askedAt > RETRY_MS ? 2 : 1;
    }
    showContact(failures > 1, heardAt);
  }
}

watch();
