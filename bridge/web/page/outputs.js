// The outputs: a card each, or, where there are many, a table whose rows unfold into those cards.

import { withSwatches } from "./colours.js";
import { $, button, element, fill, onStatus, tint, write } from "./dom.js";
import { light } from "./light.js";
import { drawBar, drawLeds, segmentName } from "./preview.js";
import { newControls, showControls } from "./takeover.js";
import { count, counted, current, device, duration, listed, place, start } from "./words.js";

const MAX_CARDS = 4;
const STATES = {
  live: ["Live", "good"],
  waiting: ["Waiting", "idle"],
  lost: ["Signal lost", "warn"],
  fault: ["Fault", "bad"],
};
const cards = new Map(); // by name
let status;

const outputNamed = (name) => status.outputs.find((output) => output.name === name);

function badge({ name, state, playing, takeover, waits_for_reboot: waits }) {
  if (waits) return ["Needs a reboot", "warn"];
  if (state === "fault") return STATES.fault;
  if (takeover) {
    const title = { blackout: "Blackout", guide: "Guide" }[takeover.pattern] ?? `Test: ${takeover.pattern}`;
    return [`${title} · ${duration(takeover.seconds_left)}`, "test"];
  }
  if (!status.master.power) return ["Off", "idle"];
  const isPlaying = playing.some((layer) => state !== "live" || layer === "manual" || layer === "look");
  const [label, tone] = isPlaying ? ["Playing", "good"] : STATES[state];
  const isNamed = status.messages.some(({ kind, text }) => kind === "hint" && text.includes(`"${name}"`));
  return tone === "good" && isNamed ? [`${label}, with a hint`, "warn"] : [label, tone];
}

// [sentence, tone]
function remark(output) {
  const inputs = (protocols) => protocols.map((protocol) => place(protocol, output.listens_to[protocol], true));
  const [protocols, heard] = [Object.keys(output.listens_to), output.heard.filter((each) => each in output.listens_to)];
  if (output.waits_for_reboot) return ["Its pins are not switched on yet: see the message above.", "warn"];
  if (output.state === "fault") return ["The device does not work: see the message above.", "bad"];
  if (output.limiter_ratio < 1) {
    return [`Dimmed to ${Math.floor(output.limiter_ratio * 100)}% to stay within the current limit.`, "warn"];
  }
  if (output.takeover) return ["The network is ignored until the time is up.", "test"];
  if (output.playing.length || !status.master.level) return [`${output.why}.`, "idle"];
  if (output.state === "lost")
    return [`Data has stopped on ${listed(inputs(heard.length ? heard : protocols))}.`, "warn"];
  if (output.state === "waiting") return [`No data yet on ${inputs(protocols).join(" or ")}.`, "idle"];
  if (!output.showing.length) return ["", "idle"];
  const black = output.preview.length === output.leds * 6 && !output.preview.match(/[^0]/);
  return [`Showing ${listed(inputs(output.showing))}${black ? ": all black" : ""}.`, "idle"];
}

function newCard(name) {
  const card = $("#output").content.firstElementChild.cloneNode(true);
  write($(".unfold", card), name);
  $(".leds", card).ariaLabel = `The LEDs of ${name}`;
  $(".light", card).ariaLabel = `Light ${name}`;
  $(".light", card).onclick = ({ target }) => light(outputNamed(name), null, target);
  $(".head", card).onclick = ({ target }) => {
    if (target.matches(".light")) return;
    card.classList.toggle("unfolded");
    show();
  };
  $(".body", card).append(newControls(name));
  cards.set(name, card);
  return card;
}

function segmentRow(name, segment, index) {
  const { first, leds, size, starts } = segment;
  const title = segmentName(segment, index);
  const shape = size && element("small", "", size);
  const places = Object.entries(starts).map(([protocol, at]) => element("div", "", start(protocol, ...at)));
  const lighter = button("Light", () => light(outputNamed(name), segment, lighter), "light");
  lighter.ariaLabel = `Light ${title} of ${name}`;
  const cells = [[title], [`${first + 1}–${first + leds}`, shape], places, [lighter]];
  return element("tr", "", ...cells.map((content) => element("td", "", ...content)));
}

function showHead(card, output, isTable) {
  const [label, tone] = badge(output);
  tint(card, tone);
  write($(".badge", card), label, tone);
  write($(".hardware", card), `${device(output.device)} · ${counted(output.leds, "LED")} · ${output.chip}`);
  Object.assign($(".unfold", card), { disabled: !isTable, ariaExpanded: isTable ? card.matches(".unfolded") : null });
  drawBar($(".bar", card), output);
}

function showBody(card, output) {
  const { name, segments, segment_count: segmentCount } = output;
  write($(".rate", card), output.frames_per_second.toFixed(0));
  write($(".current", card), current(output.current_ma), output.limiter_ratio < 1 ? "warn" : "");
  write($(".budget", card), output.max_current_ma ? `of ${current(output.max_current_ma)}` : "");
  write($(".errors", card), count(output.spi_errors), output.spi_errors ? "bad" : "");
  const [sentence, tone] = remark(output);
  fill($(".remark", card), [sentence], withSwatches);
  tint($(".remark", card), tone);
  const cut = segmentCount > segments.length ? `, the first ${segments.length} listed` : "";
  $(".segments", card).hidden = segmentCount < 2;
  write($(".segments summary", card), counted(segmentCount, "segment") + cut);
  // Without a matrix's picture, or each frame would build the buttons anew.
  const rows = segments.map(({ matrix, ...rest }) => ({
    ...rest,
    size: matrix && `${matrix.width} × ${matrix.height}`,
  }));
  fill($("tbody", card), rows, (segment, index) => segmentRow(name, segment, index));
  const segmentAt = drawLeds($(".leds", card), output);
  $(".leds", card).onclick = ({ offsetX, offsetY }) => {
    const index = segmentAt(offsetX, offsetY);
    // A stray tap on a plain strip's preview should not interrupt a show.
    if (status.read_only || segmentCount < 2 || !segments[index]) return;
    light(output, segments[index], $(".light", $("tbody", card).rows[index]));
  };
  $(".controls", card).hidden = status.read_only;
  showControls(card, [output]);
}

function show() {
  const { outputs } = status;
  const isTable = outputs.length > MAX_CARDS;
  $("#outputs").classList.toggle("table", isTable);
  $("#outputs").classList.toggle("locked", status.read_only);
  fill(
    $("#outputs"),
    outputs.map((output) => output.name),
    (name) => cards.get(name) ?? newCard(name),
  );
  for (const output of outputs) {
    const card = cards.get(output.name);
    showHead(card, output, isTable);
    if (!isTable || card.matches(".unfolded")) showBody(card, output);
  }
  $("#lanes").hidden = !status.lanes;
  $("#everything").hidden = status.read_only || outputs.length < 2;
  showControls($("#everything"), outputs);
}

$("#everything").append(newControls());
onStatus((newest) => {
  status = newest;
  show();
});
