// One input for one key, chosen by the key's JSON Schema. What the user types goes to the bridge, which judges it.

import { element, option } from "./dom.js";
import { notesFor } from "./notes.js";

const OTHER = "\0other";

// `change` gets the new value, or null for the default. `menu` is a list of { value, label }.
export function inputFor(schema, value, menu, change) {
  if (schema.type === "boolean") return checkbox(value === true, (on) => change(on === schema.default ? null : on));
  if (schema.enum)
    return select(
      schema,
      value,
      schema.enum.map((each) => ({ value: each })),
      change,
    );
  if (menu) return select(schema, value, [...menu, { value: OTHER, label: "Another…" }], change);
  return textInput(schema, value, change);
}

// An input under its label, or a checkbox beside it, with the bridge's remarks on that key.
export function labelled(title, path, input, ...more) {
  input.id = `key-${path}`;
  input.setAttribute("aria-describedby", `notes-${path}`);
  const label = Object.assign(element("label", "", title), { htmlFor: input.id });
  const head = input.type === "checkbox" ? [element("div", "switch", input, label)] : [label, input];
  return element("div", "field", ...head, ...more, notesFor(path));
}

// `choices` is a list of [value, label].
export function menuOf(choices, chosen, change) {
  const input = element("select", "", ...choices.map(([, label], index) => option(index, label)));
  input.value = choices.findIndex(([value]) => value === chosen);
  input.onchange = () => change(choices[input.value][0]);
  return input;
}

export function checkbox(checked, change) {
  const input = Object.assign(element("input", ""), { type: "checkbox", checked });
  input.onchange = () => change(input.checked);
  return input;
}

function select(schema, value, menu, change) {
  const unset = { value: null, label: schema.default === undefined ? "Default" : `${schema.default} (default)` };
  const choices = [...(schema.isRequired && value !== undefined ? [] : [unset]), ...menu];
  if (value !== undefined && !menu.some((choice) => choice.value === value)) choices.unshift({ value });
  const labels = choices.map((choice) => [choice.value, choice.label ?? spell(choice.value)]);
  const input = menuOf(labels, value ?? null, (chosen) => {
    if (chosen !== OTHER) return change(chosen);
    const typed = Object.assign(textInput(schema, undefined, change), { id: input.id });
    input.replaceWith(typed);
    typed.focus();
  });
  return input;
}

export function textInput(schema, value, change) {
  const isLines = schema.items?.type === "string";
  const input = element(isLines ? "textarea" : "input", "");
  Object.assign(input, { autocapitalize: "off", autocomplete: "off", spellcheck: false });
  input.value = isLines && Array.isArray(value) ? value.join("\n") : spell(value ?? "");
  input.placeholder = isLines
    ? "One on each line"
    : spell(schema.default ?? (schema.type === "object" ? "r = 1, g = 0.9" : ""));
  // A phone's number pads have no minus.
  input.inputMode = schema.minimum < 0 ? "text" : ({ integer: "numeric", number: "decimal" }[schema.type] ?? "text");
  input.oninput = () => change(input.value.trim() ? parse(schema, input.value.trim()) : null);
  return input;
}

function spell(value) {
  if (Array.isArray(value)) return value.map(spell).join(", ");
  if (typeof value !== "object") return `${value}`;
  return Object.entries(value ?? {})
    .map(([key, each]) => `${key} = ${spell(each)}`)
    .join(", ");
}

function parse(schema, text) {
  if (schema.type === "string") return text;
  if (schema.type === "array") {
    const items = text.split(schema.items.type === "string" ? /\s*\n\s*/ : /[\s,[\]]+/).filter(Boolean);
    return items.map((item) => parse(schema.items, item));
  }
  const pairs = [...text.matchAll(/(\w+)\s*[=:]\s*([^\s,}]+)/g)];
  if (pairs.length) return Object.fromEntries(pairs.map(([, key, each]) => [key, parse({}, each)]));
  // In many countries, a phone's number pad has only a decimal comma. Three digits after one may be thousands.
  const number = Number(schema.type === "number" ? text.replace(/^(\d+),(\d\d?)$/, "$1.$2") : text);
  return Number.isFinite(number) && Math.abs(number) < 1e15 ? number : text;
}
