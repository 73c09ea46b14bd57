// The two tables of what arrives: senders, and packets.

import { $, element, fill, onStatus } from "./dom.js";
import { PROTOCOLS, count, counted, place } from "./words.js";

function inputRows({ protocol, first, last, sources, sequence_errors: errors }) {
  const gaps = errors && element("small", "", counted(errors, "sequence error"));
  const input = element("td", "", place(protocol, first === last ? `${first}` : `${first}-${last}`), gaps);
  if (!sources.length) return element("tr", "", input, element("td", "idle", "nobody"), element("td", ""));
  return sources.map(({ address, name, priority, in_use: inUse }, row) => {
    const details = [name && address, !inUse && "not in use"].map((text) => text && element("small", "", text));
    return element(
      "tr",
      inUse ? "" : "idle",
      row ? element("td", "continued") : input,
      element("td", "", element("bdi", "", name || address), ...details),
      element("td", "number", `${priority ?? "–"}`),
    );
  });
}

function packetRow([protocol, { received, dropped, kernel_drops: lost }]) {
  const reasons = Object.entries({ ...dropped, lost_in_the_kernel: lost }).filter(([, number]) => number);
  const total = reasons.reduce((sum, [, number]) => sum + number, 0);
  const details = reasons.map(([why, number]) => element("small", "", `${count(number)} ${why.replaceAll("_", " ")}`));
  return element(
    "tr",
    received ? "" : "idle",
    element("td", "", PROTOCOLS[protocol]),
    element("td", "number", count(received)),
    element("td", "number", count(total), ...details),
  );
}

onStatus((status) => {
  fill($("#inputs"), status.inputs, inputRows);
  fill(
    $("#packets"),
    Object.keys(PROTOCOLS).map((protocol) => [protocol, status.packets[protocol]]),
    packetRow,
  );
  $("#truncated").hidden = !status.inputs_truncated;
});
