// The size of a strip or segment: a number of pixels, or a matrix's width and height.

import { element } from "./dom.js";
import { typeValues, valueAt } from "./draft.js";
import { checkbox, labelled, menuOf, textInput } from "./fields.js";
import { change } from "./folds.js";
import { notesFor } from "./notes.js";

// These have no fields of their own. `zigzag` is the width of rows that snake, and `width` that of rows that do not.
export const MATRIX_KEYS = ["zigzag", "width"];
const SHAPES = [
  [false, "Strip"],
  [true, "Matrix"],
];

function editsFor(path, { width, height, snakes }) {
  const isSize = [width, height].every((side) => Number.isInteger(side) && side > 0);
  const values = {
    pixels: isSize ? width * height : 0, // which the bridge refuses, so that half a size cannot be applied
    zigzag: snakes ? width : null,
    width: snakes ? null : width,
  };
  return Object.entries(values).map(([key, value]) => ({ path: [...path, key], value }));
}

// The most nearly square matrix of that many pixels.
function squarest(pixels) {
  let height = Math.floor(Math.sqrt(pixels));
  while (pixels % height) height--;
  return { width: pixels / height, height, snakes: true };
}

// `pixelsField` builds the field for a plain strip.
export function matrixFields(path, pixelsField) {
  const { pixels, zigzag, width } = valueAt(path);
  const columns = width || zigzag;
  const reshape = (toMatrix) => {
    const now = valueAt([...path, "pixels"]);
    if (toMatrix) return change(editsFor(path, squarest(Number.isInteger(now) && now > 0 ? now : 64)));
    return change(MATRIX_KEYS.map((key) => ({ path: [...path, key], value: null })));
  };
  const shape = labelled("Shape", [...path, "shape"], menuOf(SHAPES, Boolean(columns), reshape));
  if (!columns) return [shape, pixelsField()];

  const size = { width: columns, height: Math.ceil(pixels / columns) || undefined, snakes: Boolean(zigzag) };
  const set = (key) => (value) => typeValues(...editsFor(path, Object.assign(size, { [key]: value })));
  const side = (title, key) => labelled(title, [...path, key], textInput({ type: "integer" }, size[key], set(key)));
  const snakes = labelled(
    "Zigzag",
    [...path, "zigzag"],
    checkbox(size.snakes, set("snakes")),
    element("small", "", "Every second row runs back."),
  );
  return [
    shape,
    snakes,
    side("Width", "width"),
    side("Height", "height"),
    element("div", "wide", notesFor([...path, "pixels"])),
  ];
}
