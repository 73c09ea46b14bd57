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
  dpi: "Lanes (experimental)",
};
// Their titles and figures say enough, and the form stays short.
const SELF_EVIDENT = ["name", "chip", "device", "pixels", "order", "reverse", "universe", "channel"];
const WHOLE_LINE = ["name", "max_current_ma"];
const UNITS = { ma: "(mA)", hz: "(Hz)", ms: "(ms)", spi: "SPI", pwm: "PWM", ...PROTOCOLS };
let menus;

const isTable = (schema) => Boolean(schema.properties);
const isList = (schema) => Boolean(schema.items?.properties);
const isSegment = (path) => path.at(-2) === "segment";
const title = (key) => TITLES[key] ?? capital(key.split("_").map((word) => UNITS[word] ?? word).join(" "));

export function buildForm(schema, newMenus) {
  menus = newMenus;
  // The schedule and its place have a tab of their own.
  const { output, http, schedule, latitude, longitude, ...rest } = schema.properties;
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
    element("p", "quiet", "The token and the rest of [http] can only be changed in the file on the board."),
  );
  showNotes($("#form"));
}

function listOf(schema, path) {
  return list(path, menus.segment_keys, (own) => fields(schema.items, own));
}

// The common keys and those that the file sets come first. The rest are folded away.
function fields(schema, path) {
  const table = valueAt(path) ?? {};
  const moved = table.segment?.length ? menus.segment_keys : [];
  const hasShape = "pixels" in schema.properties && !moved.length && !("map" in table);
  const rank = (key) => {
    const own = schema.properties[key];
    return FIRST.includes(key) ? FIRST.indexOf(key) : FIRST.length + isTable(own) + 2 * isList(own);
  };
  const keys = Object.keys(schema.properties)
    .filter((key) => (key in table || !moved.includes(key)) && !(hasShape && MATRIX_KEYS.includes(key)))
    .sort((a, b) => rank(a) - rank(b));
  const isCommon = (key) => schema.properties[key]["x-common"] || isList(schema.properties[key]) || keys.length < 4;
  const front = keys.filter((key) => isCommon(key) || key in table);
  const back = keys.filter((key) => !front.includes(key));
  const output = isSegment(path) ? valueAt(path.slice(0, -2)) : {};
  const build = (key) => {
    const inherited = menus.inherited_keys.includes(key) && typeof output[key] !== "object" ? output[key] : undefined;
    const own = { isRequired: schema.required?.includes(key), ...(inherited !== undefined && { default: inherited }) };
    const simple = () => field({ ...schema.properties[key], ...own }, [...path, key]);
    return key === "pixels" && hasShape ? matrixFields(path, simple) : simple();
  };
  const [protocols, lists] = [front.filter((key) => key in PROTOCOLS), front.filter((key) => isList(schema.properties[key]))];
  const plain = front.filter((key) => !protocols.includes(key) && !lists.includes(key));
  const inputs = protocols.length && element("div", "protocols wide", element("h4", "", "Listens to"), ...protocols.map(build));
  const name = typeof path.at(-1) === "number" ? `this ${path.at(-2)}` : PROTOCOLS[path.at(-1)];
  const more = fold("more", [...path, "more"], name ? `More for ${name}` : "More", false, () => back.flatMap(build));
  return [...plain.flatMap(build), inputs, ...lists.map(build), back.length && more].filter(Boolean);
}

function field(schema, path) {
  const key = path.at(-1);
  if (isList(schema)) return element("div", "field wide", valueAt(path)?.length && element("h4", "", "Segments"), listOf(schema, path));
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
  const input = checkbox(isSet || Boolean(source), (on) => change([{ path, value: on || source ? newTable(schema, key) : null }]));
  input.indeterminate = Boolean(source);
  const help = source ? `Inherited: it follows on from ${source}. Tick the box to give it an address of its own.` : !(key in PROTOCOLS) && schema.description;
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
