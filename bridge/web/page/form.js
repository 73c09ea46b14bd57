// The config as forms, built from its JSON Schema.

import { $, element } from "./dom.js";
import { draft, typeValues, valueAt } from "./draft.js";
import { checkbox, inputFor, labelled } from "./fields.js";
import { change, fold } from "./folds.js";
import { list } from "./lists.js";
import { MATRIX_KEYS, matrixFields } from "./matrix.js";
import { notesFor, showNotes } from "./notes.js";
import { PROTOCOLS, capital } from "./words.js";

const FIRST = ["name", "chip", "device", "pixels", "order"];
const TITLES = {
  ...PROTOCOLS,
  fseq: "Place in sequences",
  order: "Colour order",
  control: "A desk's control channels",
};
// Their titles and figures say enough, and the form stays short.
const SELF_EVIDENT = ["name", "chip", "device", "pixels", "order", "reverse", "universe", "channel"];
const WHOLE_LINE = ["name", "max_current_ma"];
const UNITS = { ma: "(mA)", hz: "(Hz)", ms: "(ms)", spi: "SPI", pwm: "PWM", ...PROTOCOLS };
let menus;

const isTable = (schema) => Boolean(schema.properties);
const isList = (schema) => Boolean(schema.items?.properties);
const isSegment = (path) => path.at(-2) === "segment";
const words = (key) => key.split("_").map((word) => UNITS[word] ?? word);
const title = (key) => TITLES[key] ?? capital(words(key).join(" "));

export function buildForm(schema, newMenus) {
  menus = newMenus;
  // The schedule and its place have a tab of their own.
  const { output, http, dpi, schedule, latitude, longitude, ...rest } = schema.properties;
  const tables = Object.keys(rest).filter((key) => isTable(rest[key]));
  const own = Object.fromEntries(Object.entries(rest).filter(([key]) => !tables.includes(key)));
  const parts = [
    fold("row", ["bridge"], "Name and board", false, () => fields({ properties: own }, [])),
    ...tables.map((key) => fold("row", [key], title(key), false, () => fields(rest[key], [key]))),
  ];
  $("#form").replaceChildren(
    notesFor([]),
    element("h2", "", "Outputs"),
    listOf(output, ["output"]),
    element("h2", "", "The bridge"),
    element("div", "table", ...parts),
    element("p", "quiet", "[http], with the token, and [dpi] can only be changed in the file on the board."),
  );
  showNotes($("#form"));
}

function listOf(schema, path) {
  return list(path, menus.segment_keys, (own) => fields(schema.items, own));
}

// In the form's order, without those that have moved into segments.
function keysOf({ properties }, table) {
  const moved = table.segment?.length ? menus.segment_keys : [];
  const rank = (key) => (FIRST.includes(key) ? FIRST.indexOf(key) : FIRST.length + isTable(properties[key]));
  const keys = Object.keys(properties).filter((key) => key in table || !moved.includes(key));
  return keys.sort((a, b) => rank(a) - rank(b));
}

// A key's schema at one place in the config: a segment's default is its output's value.
function schemaAt(schema, path, key) {
  const inherited =
    isSegment(path) && menus.inherited_keys.includes(key) ? valueAt([...path.slice(0, -2), key]) : undefined;
  const own = schema.properties[key];
  return { ...own, isRequired: schema.required?.includes(key), default: inherited ?? own.default };
}

// The common keys and those that the file sets come first. The rest are folded away.
function fields(schema, path) {
  const table = valueAt(path) ?? {};
  const hasShape = "pixels" in schema.properties && !table.segment?.length && !("map" in table);
  const keys = keysOf(schema, table).filter((key) => !(hasShape && MATRIX_KEYS.includes(key)));
  const build = (key) => {
    const simple = () => field(schemaAt(schema, path, key), [...path, key]);
    return key === "pixels" && hasShape ? matrixFields(path, simple) : simple();
  };
  const groups = { plain: [], protocols: [], lists: [], rare: [] };
  for (const key of keys) {
    const own = schema.properties[key];
    const isCommon = own["x-common"] || key in table || keys.length < 4;
    groups[isList(own) ? "lists" : key in PROTOCOLS ? "protocols" : isCommon ? "plain" : "rare"].push(key);
  }
  const { plain, protocols, lists, rare } = groups;
  const name = typeof path.at(-1) === "number" ? `this ${path.at(-2)}` : PROTOCOLS[path.at(-1)];
  return [
    ...plain.flatMap(build),
    protocols.length && element("div", "protocols wide", element("h4", "", "Listens to"), ...protocols.map(build)),
    ...lists.map(build),
    rare.length &&
      fold("more", [...path, "more"], name ? `More for ${name}` : "More", false, () => rare.flatMap(build)),
  ];
}

function field(schema, path) {
  const key = path.at(-1);
  if (isList(schema)) {
    return element("div", "field wide", valueAt(path)?.length && element("h4", "", "Segments"), listOf(schema, path));
  }
  if (isTable(schema)) return tableField(schema, path);
  const input = inputFor(schema, valueAt(path), menus.choices[key], (value) => typeValues({ path, value }));
  const needsHelp = path[0] !== "output" || !SELF_EVIDENT.includes(key);
  const node = labelled(title(key), path, input, needsHelp && element("small", "", schema.description));
  node.classList.toggle("long", WHOLE_LINE.includes(key) || Boolean(menus.choices[key]) || schema.type === "array");
  return node;
}

// A table that a checkbox adds or removes.
function tableField(schema, path) {
  const key = path.at(-1);
  const isSet = valueAt(path) !== undefined;
  const source = !isSet && key in PROTOCOLS && inheritedFrom(path);
  const input = checkbox(isSet || Boolean(source), (on) =>
    change([{ path, value: on || source ? newTable(schema, key) : null }]),
  );
  input.indeterminate = Boolean(source);
  const help = source
    ? `Inherited: it follows on from ${source}. Tick the box to give it an address of its own.`
    : !(key in PROTOCOLS) && schema.description;
  const node = labelled(title(key) + (source ? " (inherited)" : ""), path, input, help && element("small", "", help));
  node.classList.toggle("wide", Boolean(isSet || help));
  if (isSet) node.append(element("div", "fields", ...fields(schema, path)));
  return node;
}

// A segment with no address at all carries on from the segment before it, or from its output.
function inheritedFrom(path) {
  const [segmentPath, protocol] = [path.slice(0, -1), path.at(-1)];
  if (!isSegment(segmentPath)) return null;
  const [output, index] = [valueAt(path.slice(0, -3)), segmentPath.at(-1)];
  const hasAddress = (table) => Object.keys(PROTOCOLS).some((each) => each in table);
  const giver = [output, ...output.segment.slice(0, index + 1)].findLast(hasAddress);
  if (!giver || !(protocol in giver)) return null;
  return index ? "the segment before" : "the output's address";
}

function newTable(schema, key) {
  const [first] = schema.required?.length ? schema.required : Object.keys(schema.properties);
  return { [first]: draft.report.free[key] ?? schema.properties[first].minimum };
}
