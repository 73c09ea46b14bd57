// The three guides: colour order, length and listening. Each ends by saving one change.

import { $, button, element, fill, onStatus, option, sleep, write } from "./dom.js";
import { applyAtOnce, readFile, request } from "./draft.js";
import { PROTOCOLS, counted, place } from "./words.js";

const COLOURS = { R: "Red", G: "Green", B: "Blue", W: "White", C: "Cool white" };
const STEPS = [-100, -10, -1, 1, 10, 100];
const RENEW_MS = 20_000;
const LISTEN_MS = 1000;
const dialog = $("#guide");
const refusal = $("#guide-refusal");
let wish = null; // what the strip should show
let isShowing = false;
let sending = Promise.resolve();
let run = 0; // counts the guides that have ended

export function enter(_, status) {
  showOutputs(status);
}

export function leave() {
  dialog.close();
}

function showOutputs({ outputs }) {
  if (dialog.open) return;
  const menu = $("#guide-output");
  const chosen = menu.value;
  fill(
    menu,
    outputs.map(({ name }) => name),
    (name) => option(name),
  );
  if (outputs.some(({ name }) => name === chosen)) menu.value = chosen;
  $("#guide-virtual").hidden = outputs.find(({ name }) => name === menu.value).device !== "virtual";
}

// The strip

// Requests go one at a time, and each carries the newest wish. Resolves to whether the strip shows it.
function light(newWish) {
  wish = newWish;
  sending = sending.then(() => request("api/guide", wish ? { json: wish } : { method: "DELETE" }, refusal));
  return sending;
}

function step(text, ...controls) {
  write($("#guide-text"), text);
  $("#guide-controls").replaceChildren(...controls);
  $("#guide-text").focus();
}

// `editsFor` gets the output's table and its path.
async function save(name, editsFor, done) {
  $("#guide-controls").inert = true;
  const saved = await applyAtOnce((table) => {
    const index = table.output.findIndex((output) => output.name === name);
    return editsFor(table.output[index], ["output", index]);
  }, refusal);
  $("#guide-controls").inert = false;
  if (!saved) return;
  dialog.close();
  write($("#notice"), done);
}

async function begin(title, guide) {
  const name = $("#guide-output").value;
  const file = await readFile();
  const report = file && (await request("api/config/check", { json: { text: file.text } }))?.body;
  if (!report) return;
  const index = report.strips.findIndex((strip) => strip.name === name);
  if (index < 0)
    return write($("#trouble"), "The config's file has a mistake, or is not what runs. Mend it under Settings.");
  write($("#guide-title"), `${title}: ${name}`);
  write(refusal, "");
  write($("#notice"), "");
  dialog.showModal();
  guide(report.strips[index], report.table.output[index]);
}

// Asks which segment is meant, if any has one of these keys. `then` gets its index, or null for the whole output.
function chooseSegment(table, keys, then) {
  const segments = table.segment ?? [];
  if (!segments.some((segment) => keys.some((key) => key in segment))) return then(null);
  const choices = segments.map(({ name }, index) => button(name ?? `Segment ${index + 1}`, () => then(index)));
  step("Which part of the strip?", element("div", "choices", ...choices));
}

const within = (path, segment) => (segment === null ? path : [...path, "segment", segment]);

// Colour order: each place on the wire is lit in turn, and the colours seen spell the order. The last one follows.

function colourOrder({ name, colours, first_leds: firstLeds }, table) {
  chooseSegment(table, ["order"], function ask(segment, seen = "") {
    const left = [...colours].filter((letter) => !seen.includes(letter));
    if (left.length === 1) {
      const order = seen + left[0];
      const edits = (_, path) => [{ path: [...within(path, segment), "order"], value: order }];
      return save(name, edits, `The colour order of ${name} is ${order}. Saved.`);
    }
    const choices = left.map((letter) => {
      const label = letter === "W" && colours.includes("C") ? "Warm white" : COLOURS[letter];
      return button(label, () => ask(segment, seen + letter), `swatch ${letter}`);
    });
    const other = "Nothing lit, several colours or flicker means the wrong chip or device. Change them under Settings.";
    const question = `Step ${seen.length + 1} of ${colours.length - 1}: which colour are the first LEDs?`;
    step(question, element("div", "choices", ...choices), element("p", "quiet", other));
    $("#guide-controls").inert = true; // no answer before the colour shows
    light({ output: name, led: firstLeds[segment ?? 0], slot: seen.length }).then(
      () => ($("#guide-controls").inert = false),
    );
  });
}

// Length: the last segment takes up the difference.

function length({ name, leds, last_pixels: lastPixels }, table) {
  if ("map" in (table.segment?.at(-1) ?? table)) return step("This strip ends in a map, which sets its length.");
  const fewest = leds - lastPixels + 1;
  const input = Object.assign(element("input", ""), { inputMode: "numeric", ariaLabel: "The marker's LED" });
  let marker = leds;
  const move = (to) => {
    marker = Math.max(fewest, Math.round(to) || marker);
    input.value = marker;
    light({ output: name, led: marker });
  };
  input.onchange = () => move(+input.value);
  const steps = STEPS.map((by) => button(by < 0 ? `−${-by}` : `+${by}`, () => move(marker + by)));
  const edits = (output, path) => {
    const last = within(path, output.segment?.length ? output.segment.length - 1 : null);
    return [{ path: [...last, "pixels"], value: lastPixels + marker - leds }];
  };
  const finish = () => save(name, edits, `${name} has ${counted(marker, "LED")}. Saved.`);
  step(
    "Move the white marker to the last LED. If LEDs after it are dark, go up. If you see no marker, go down.",
    element("div", "stepper", ...steps.slice(0, 3), input, ...steps.slice(3)),
    button("It is on the last LED", finish, "primary"),
  );
  move(leds);
}

// Listen

function listen({ name }, table) {
  chooseSegment(table, Object.keys(PROTOCOLS), async (segment) => {
    const arrivals = element("ul", "rows");
    const advice =
      "sACN multicast is heard on the low universes, and on those that a console announces. For others, send to this bridge's address.";
    step(
      "Start your console. What it sends shows here, unless the outputs use all of it already.",
      arrivals,
      element("p", "quiet", advice),
    );
    const adopt = (protocol, first, words) => {
      const key = protocol === "ddp" ? "offset" : "universe";
      const edits = (output, path) => {
        const { channel, ...kept } = (segment === null ? output : output.segment[segment])[protocol] ?? {};
        return [{ path: [...within(path, segment), protocol], value: { ...kept, [key]: first } }];
      };
      return save(name, edits, `${name} now starts at ${words}. Saved.`);
    };
    const row = (arrival) => {
      if (!arrival) return element("li", "quiet", "Nothing yet. Listening…");
      const { protocol, sender, first, last, channels } = arrival;
      const what = place(protocol, first === last ? `${first}` : `${first}-${last}`, true);
      const start = protocol === "ddp" ? `DDP offset ${first}` : place(protocol, `${first}`, true);
      const about = element("small", "", `${counted(channels, "channel")} from ${sender}`);
      return element(
        "li",
        "",
        element("span", "", what, about),
        button("Use this", () => adopt(protocol, first, start), "primary"),
      );
    };
    for (const mine = run; mine === run; await sleep(LISTEN_MS)) {
      const unpatched = (await request("api/unpatched"))?.body.unpatched ?? [];
      fill(arrivals, unpatched.length ? unpatched : [null], row);
    }
  });
}

$("#guide-order").onclick = () => begin("Colour order", colourOrder);
$("#guide-length").onclick = () => begin("Length", length);
$("#guide-listen").onclick = () => begin("Listen", listen);
$("#guide-close").onclick = () => dialog.close();
dialog.onclose = () => {
  run++;
  if (wish) light(null);
};
// Not once somebody has replaced it, with a blackout for one.
setInterval(() => wish && isShowing && light(wish), RENEW_MS);
onStatus((status) => {
  isShowing = status.outputs.some(({ takeover }) => takeover?.pattern === "guide");
  showOutputs(status);
});
