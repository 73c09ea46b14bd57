// Turns the mend that a hint names into edits of the config, and takes them through the review.

import { draft, isDirty, open, reshape } from "./draft.js";
import { review } from "./review.js";
import { PROTOCOLS } from "./words.js";

const DMX_PROTOCOLS = ["sacn", "artnet"];

// Each output and segment, as [path, table].
function strips({ output: outputs = [] }) {
  return outputs.flatMap((output, index) => [
    [["output", index], output],
    ...(output.segment ?? []).map((segment, number) => [["output", index, "segment", number], segment]),
  ]);
}

function shifts(config, protocol, by) {
  return [...strips(config), [["control"], config.control ?? {}]].flatMap(([path, table]) => {
    const address = table[protocol];
    if (!address) return [];
    const numbers = protocol === "ddp" ? { offset: 0, ...address } : address;
    const keys = ["universe", "dimmer_universe", "offset"].filter((key) => key in numbers);
    return keys.map((key) => ({ path: [...path, protocol, key], value: numbers[key] + by }));
  });
}

// Segments inherit the size, so only those that have their own are changed.
function sizes(config, protocols, value) {
  const usesUniverses = (table) =>
    protocols.some((protocol) => protocol in table) || table.segment?.some(usesUniverses);
  return strips(config)
    .filter(([path, table]) => usesUniverses(config.output[path[1]]) && (path.length === 2 || "universe_size" in table))
    .map(([path]) => ({ path: [...path, "universe_size"], value }));
}

function editsFor(config, { mend: { key, value }, text }) {
  if (key === "sync") return [{ path: ["network", "sync"], value }];
  if (key !== "universe_size") return shifts(config, key, value);
  // The size is one sender's, so outputs on the other protocol keep theirs.
  const named = DMX_PROTOCOLS.filter((protocol) => text.includes(PROTOCOLS[protocol]));
  return sizes(config, named.length ? named : DMX_PROTOCOLS, value);
}

export async function propose(hint) {
  if (!(await open())) return;
  // The hint is about the config that runs. On top of a draft, a shift could be made twice.
  if (isDirty()) return review(["These changes are waiting already. Apply or discard them first."]);
  if (draft.report.table) await reshape(...editsFor(draft.report.table, hint));
  await review();
}
