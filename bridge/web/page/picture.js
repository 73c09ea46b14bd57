// What a schedule entry shows: a colour, or sequences.

import { COLOURS, WARM_WHITE, hex, swatch } from "./colours.js";
import { button, element } from "./dom.js";
import { typeValues, valueAt } from "./draft.js";
import { checkbox, labelled, menuOf } from "./fields.js";
import { change } from "./folds.js";
import { notesFor } from "./notes.js";
import { capital } from "./words.js";

// `stored` are the names of the bridge's sequences.
export function pictureField(path, stored) {
  const { colour, play } = valueAt(path);
  const kind = colour !== undefined ? "colour" : play && "play";
  const firsts = { colour: WARM_WHITE, play: stored.slice(0, 1) };
  const choose = (chosen) =>
    change(Object.keys(firsts).map((key) => ({ path: [...path, key], value: key === chosen ? firsts[key] : null })));
  const kinds = [
    ["colour", "A colour"],
    ["play", "Sequences"],
    [undefined, "Unchanged"],
  ];
  const menu = menuOf(
    kinds.filter(([each]) => each !== "play" || stored.length || play),
    kind,
    choose,
  );
  const picker = { colour: colourPicker, play: sequencePicker }[kind]?.([...path, kind], stored);
  return labelled("Show", [...path, "show"], menu, picker, kind && notesFor([...path, kind]));
}

function colourPicker(path) {
  const input = Object.assign(element("input", ""), { type: "color", ariaLabel: "Another colour" });
  const presets = Object.entries(COLOURS).map(([colour, name]) =>
    Object.assign(
      button(swatch(colour), () => pick(colour)),
      { value: colour, ariaLabel: capital(name), title: capital(name) },
    ),
  );
  const mark = (colour) => {
    if (/^#[0-9a-f]{6}$/.test(colour)) input.value = colour;
    for (const preset of presets) preset.ariaPressed = preset.value === colour;
  };
  const pick = (colour) => {
    mark(colour);
    typeValues({ path, value: colour });
  };
  input.oninput = () => pick(input.value);
  mark(hex(valueAt(path)));
  return element("div", "colours", ...presets, input);
}

// They play in the order in which they are ticked, which the entry's heading shows.
function sequencePicker(path, stored) {
  let chosen = [valueAt(path)].flat();
  const boxes = [...new Set([...chosen, ...stored])].map((name) => {
    const tick = (on) => {
      chosen = on ? [...chosen, name] : chosen.filter((each) => each !== name);
      typeValues({ path, value: chosen });
    };
    return element("label", "switch", checkbox(chosen.includes(name), tick), `${name}`);
  });
  return element("div", "", ...boxes);
}
