// Outputs and segments in the form: a table with a row for each, which unfolds into its fields.

import { button, element, fill } from "./dom.js";
import { draft, valueAt } from "./draft.js";
import { change, fold, unfolded } from "./folds.js";
import { following, notesFor } from "./notes.js";
import { PROTOCOLS, capital, counted, device, start } from "./words.js";

// `segmentKeys` are those that belong in a segment, if there is one. `fieldsOf` builds the fields for a row's path.
export function list(path, segmentKeys, fieldsOf) {
  const items = Array.isArray(valueAt(path)) ? valueAt(path) : [];
  const noun = path.at(-1);
  const rows = items.map((_, index) => {
    const own = [...path, index];
    const heading = following(element("span", "cells"), (node) =>
      fill(node, cells(own), (text) => element("span", "", text)),
    );
    const remove = button(`Remove this ${noun}`, () => removeItem(own, segmentKeys), "remove");
    return fold("row", own, heading, items.length === 1, () => [...fieldsOf(own), remove]);
  });
  const add = button(noun === "output" ? "Add an output" : "Add a segment", () => addItem(path, items, segmentKeys));
  add.id = `add-${path}`;
  return element("div", "list", rows.length && element("div", "table", ...rows), notesFor(path), add);
}

// Name, hardware, size and address.
function cells(path) {
  const table = valueAt(path) ?? {};
  const { name, pixels, map, chip, segment } = table;
  const width = table.width || table.zigzag;
  const plain = (pixels ?? map?.length) ? counted(pixels ?? map.length, "pixel") : "";
  const size = segment?.length
    ? counted(segment.length, "segment")
    : width && pixels % width === 0
      ? `${width} × ${pixels / width}`
      : plain;
  const addressed = [table, segment?.[0] ?? {}].findLast((each) =>
    Object.keys(PROTOCOLS).some((protocol) => protocol in each),
  );
  const places = Object.keys(PROTOCOLS)
    .filter((protocol) => addressed?.[protocol])
    .map((protocol) =>
      start(protocol, addressed[protocol].universe, addressed[protocol].channel ?? addressed[protocol].offset ?? 0),
    );
  return [
    `${name ?? `${capital(path.at(-2))} ${path.at(-1) + 1}`}`,
    [table.device && device(`${table.device}`), chip].filter(Boolean).join(" · "),
    size,
    places.join(", ") || "follows on",
  ];
}

function addItem(path, items, segmentKeys) {
  const own = [...path, items.length];
  const firstField = `key-${[...own, "name"]}`;
  unfolded.set(`${own}`, true);
  if (path.length === 1) return change([{ path: own, value: newOutput(items) }], firstField);
  if (items.length) return change([{ path: own, value: { pixels: 1 } }], firstField);
  // The strip as it is becomes the first segment.
  const output = valueAt(path.slice(0, -1));
  const keys = segmentKeys.filter((key) => key in output);
  const value = Object.fromEntries(keys.map((key) => [key, output[key]]));
  const removals = keys.map((key) => ({ path: [...path.slice(0, -1), key], value: null }));
  return change([...removals, { path: own, value }], firstField);
}

function newOutput(others) {
  const last = others.at(-1) ?? {};
  const protocol = Object.keys(PROTOCOLS).find((each) => each in last) ?? "sacn";
  const address = { [protocol === "ddp" ? "offset" : "universe"]: draft.report.free[protocol] ?? 1 };
  let number = others.length + 1;
  while (others.some((other) => other.name === `strip ${number}`)) number++;
  return { name: `strip ${number}`, device: "virtual", chip: last.chip ?? "ws2812b", pixels: 60, [protocol]: address };
}

function removeItem(path, segmentKeys) {
  const listPath = path.slice(0, -1);
  for (const key of unfolded.keys()) if (key.startsWith(`${listPath},`)) unfolded.delete(key);
  // The last segment becomes the strip.
  const isLastSegment = path.length > 2 && valueAt(listPath).length === 1;
  const keys = isLastSegment ? segmentKeys.filter((key) => key in valueAt(path)) : [];
  const moves = keys.map((key) => ({ path: [...path.slice(0, -2), key], value: valueAt(path)[key] }));
  return change([{ path, value: null }, ...moves], `add-${listPath}`);
}
