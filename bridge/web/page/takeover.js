// The buttons that replace the show with a test pattern, or with black.

import { $, write } from "./dom.js";
import { command } from "./token.js";

// Without a name, the controls of all outputs.
export function newControls(output) {
  const controls = $("#controls").content.firstElementChild.cloneNode(true);
  const send = async (path, wish) => write($(".refusal", controls), await command(path, { output, ...wish }));
  if (output === undefined) {
    write($("summary", controls), "Test or black out all outputs");
    write($(".release", controls), "Hand all back now");
  }
  $(".release", controls).onclick = () => send("api/release");
  for (const button of controls.querySelectorAll(".patterns button")) {
    button.onclick = () => send("api/takeover", { pattern: button.value, seconds: +$("select", controls).value });
  }
  return controls;
}

export function showControls(parent, outputs) {
  $(".release", parent).hidden = !outputs.some((output) => output.takeover);
  for (const button of parent.querySelectorAll(".controls button")) button.disabled = false;
  for (const button of parent.querySelectorAll(".patterns button")) {
    button.ariaPressed = outputs.every((output) => output.takeover?.pattern === button.value);
  }
}
