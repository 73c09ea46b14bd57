// The schedule's colours, which the bridge gives in hex, as a dot and a name.

import { element } from "./dom.js";
import { capital } from "./words.js";

export const COLOURS = {
  "#ff9329": "warm white",
  "#ffffff": "white",
  "#ff0000": "red",
  "#00ff00": "green",
  "#0000ff": "blue",
};

export const colourName = (colour) => COLOURS[colour.toLowerCase()] ?? `colour ${colour}`;

export function swatch(colour) {
  const dot = element("span", "dot");
  dot.style.backgroundColor = colour;
  return dot;
}

// One of the bridge's sentences, as nodes.
export function withSwatches(text) {
  return capital(text)
    .split(/(?:the )?colour (#[0-9a-f]{6})\b/i)
    .flatMap((part, index, [opening]) => {
      if (index % 2 === 0) return part;
      return [swatch(part), index === 1 && !opening ? capital(colourName(part)) : colourName(part)];
    });
}
