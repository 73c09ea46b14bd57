// The schedule's colours, as a dot and a name.

import { element } from "./dom.js";
import { capital } from "./words.js";

export const WARM_WHITE = "#ff9329";
export const COLOURS = {
  [WARM_WHITE]: "warm white",
  "#ffffff": "white",
  "#ff0000": "red",
  "#00ff00": "green",
  "#0000ff": "blue",
};

// A config may leave the # out.
export const hex = (colour) => `${colour}`.toLowerCase().replace(/^#?/, "#");
export const colourName = (colour) => COLOURS[hex(colour)] ?? `colour ${hex(colour)}`;

export function swatch(colour) {
  const dot = element("span", "dot");
  dot.style.backgroundColor = hex(colour);
  return dot;
}

// One of the bridge's sentences, with a dot before each colour that has no name.
export function withSwatches(text) {
  return capital(text)
    .split(/(#[0-9a-f]{6})\b/)
    .map((part, index) => (index % 2 ? element("span", "hex", swatch(part), part) : part));
}
