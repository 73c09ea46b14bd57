// The Schedule tab: the draft's [[schedule]] entries, and the place.

import { ask } from "./api.js";
import { WARM_WHITE, colourName, swatch } from "./colours.js";
import { $, button, element, fill, onStatus, write } from "./dom.js";
import { draft, isChecked, open, typeValues, valueAt } from "./draft.js";
import { checkbox, labelled, menuOf } from "./fields.js";
import { change, fold, unfolded } from "./folds.js";
import { following, notesFor, remarkItem, showNotes } from "./notes.js";
import { pictureField } from "./picture.js";
import { hasPlace, placeRow } from "./place.js";
import "./review.js";
import { dateInputs, dateWords, dayButtons, dayWords, timeInputs, timeWords } from "./times.js";
import { capital, listed, percent } from "./words.js";

const POWERS = [
  [true, "On"],
  [false, "Off"],
  [undefined, "Unchanged"],
];
const form = $("#schedule");
let stored = []; // the sequences' names
let isOpen = false;

const set = (path) => (value) => typeValues({ path, value: value ?? null });
const wide = (node) => Object.assign(node, { className: `${node.className} wide` });

export async function enter() {
  form.replaceChildren(element("p", "quiet", "Loading…"));
  const [opened, listing] = await Promise.all([open(), ask("api/sequences")]);
  stored = (listing.body.files ?? []).filter((file) => !file.problem).map((file) => file.name);
  isOpen = true;
  if (!opened) form.replaceChildren();
  else if (isChecked()) build();
}

export function leave() {
  isOpen = false;
}

function build() {
  if (!draft.report.table)
    return form.replaceChildren(element("p", "", "The config's text has a mistake. Mend it under Settings."));
  const entries = Array.isArray(valueAt(["schedule"])) ? valueAt(["schedule"]) : [];
  const rows = entries.map((_, index) => entryRow(["schedule", index], entries.length === 1));
  const about = entries.length
    ? "Where entries overlap, the one further down wins. A change by hand holds until an entry next begins or ends."
    : "Nothing is scheduled. An entry can show a colour or sequences, dim the lights, or switch them off.";
  form.replaceChildren(
    element("div", "table", placeRow()),
    notesFor([]),
    ...(rows.length ? [element("div", "table", ...rows)] : []),
    notesFor(["schedule"]),
    element("p", "quiet", about),
    element("div", "choices", ...adders(entries.length)),
  );
  showNotes(form);
}

function adders(count) {
  const lastEnd = () => valueAt(["schedule", count - 1, "until"]) ?? "23:00";
  // NaN for a time of the sun. A preset whose end came before its start would hold for most of the day.
  const endHour = () => parseInt(lastEnd());
  const dimsFrom = () => (endHour() > 12 && endHour() < 23 ? `${endHour() - 1}:00` : "22:00");
  const offFrom = () => (endHour() > 12 || endHour() < 6 ? lastEnd() : "23:00");
  const presets = {
    // With the power on, so that one tap on the off switch does not keep tomorrow evening dark too.
    "Add lights": () => ({ from: "dusk", until: "23:00", colour: WARM_WHITE, power: true }),
    "Add dimming": () => ({ from: dimsFrom(), until: lastEnd(), brightness: 0.5 }),
    "Add off time": () => ({ from: offFrom(), until: "06:00", power: false }),
  };
  return Object.entries(presets).map(([label, entry], index) => {
    const path = ["schedule", count];
    const add = () => {
      for (let other = 0; other <= count; other++) unfolded.set(`schedule,${other}`, other === count);
      const value = entry();
      change([{ path, value }], value.from === "dusk" && !hasPlace() ? "key-latitude" : `key-${path},from`);
    };
    return Object.assign(button(label, add, count || index ? "" : "primary"), { id: `add-schedule-${index}` });
  });
}

function entryRow(path, isAlone) {
  const show = ([when, colour, what]) => [
    element("strong", "", when),
    element("small", "", colour && swatch(colour), what),
  ];
  const heading = following(element("span", "entry"), (node) => fill(node, [entryWords(valueAt(path) ?? {})], show));
  const number = element("span", "quiet", `Entry ${path.at(-1) + 1}`);
  return fold("row", path, element("span", "title", heading, number), isAlone, () => entryFields(path));
}

function entryWords({ from, until, days, dates, colour, play, brightness, power }) {
  const effects = [
    colour && colourName(colour),
    Array.isArray(play) && `play ${listed(play, 3)}`,
    brightness !== undefined && `${percent(brightness)} brightness`,
    power !== undefined && (power ? "power on" : "power off"),
  ];
  const what = [effects.filter(Boolean).join(", "), dayWords(days), dateWords(dates)].filter(Boolean).join(" · ");
  return [capital(`${timeWords(from)} to ${timeWords(until)}`), colour, capital(what)];
}

function entryFields(path) {
  const entry = valueAt(path);
  const at = (key) => [...path, key];
  const time = (title, key) => {
    const [kind, ...details] = timeInputs(title, entry[key], set(at(key)));
    return labelled(title, at(key), kind, ...details);
  };
  const days = Object.assign(element("div", "days", ...dayButtons(entry.days, set(at("days")))), {
    role: "group",
    ariaLabel: "Days",
  });
  const seasonal = checkbox("dates" in entry, (on) =>
    change([{ path: at("dates"), value: on ? "12-01..01-06" : null }]),
  );
  const dates = "dates" in entry && element("div", "dates", ...dateInputs(entry.dates, set(at("dates"))));
  const remove = () => {
    unfolded.clear();
    change([{ path, value: null }], "add-schedule-0");
  };
  return [
    time("From", "from"),
    time("Until", "until"),
    wide(pictureField(path, stored)),
    labelled("Brightness (%)", at("brightness"), percentInput(entry.brightness, set(at("brightness")))),
    labelled("Power", at("power"), menuOf(POWERS, entry.power, set(at("power")))),
    wide(labelled("Days", at("days"), days)),
    wide(labelled("Only part of the year", at("dates"), seasonal, dates)),
    element(
      "div",
      "buttons wide",
      button("Remove this entry", remove, "remove"),
      path.at(-1) > 0 && button("Move up", () => moveUp(path)),
    ),
  ];
}

function moveUp(path) {
  const above = ["schedule", path.at(-1) - 1];
  unfolded.clear();
  change(
    [
      { path: above, value: valueAt(path) },
      { path, value: valueAt(above) },
    ],
    `fold-${above}`,
  );
}

function percentInput(share, changed) {
  const value = typeof share === "number" ? Number((share * 100).toFixed(2)) : (share ?? "");
  const input = Object.assign(element("input", ""), {
    value,
    inputMode: "decimal",
    placeholder: "Unchanged",
    autocomplete: "off",
  });
  input.oninput = () => {
    const typed = input.value.replace("%", "").replace(",", ".").trim();
    changed(typed ? (Number.isFinite(+typed) ? Number((typed / 100).toFixed(4)) : typed) : null);
  };
  return input;
}

draft.addEventListener("replaced", () => isOpen && build());
draft.addEventListener("report", () => isOpen && draft.report.table && showNotes(form));
onStatus(({ clock, messages }) => {
  write($("#board-clock"), `Times go by the board's clock, which says ${clock.now.slice(11, 16)} ${clock.zone}.`);
  const doubts = messages.filter(({ kind, topic }) => topic === "clock" && kind === "note");
  fill($("#zone-doubt"), doubts, ({ text }) => remarkItem({ text: capital(text) }));
});
