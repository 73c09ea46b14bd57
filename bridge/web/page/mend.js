// Turns the mend that a hint names into edits of the config, and takes them through the review.

import { draft, isDirty, open, reshape } from "./draft.js";
import { review } from "./review.js";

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
function sizes(config, protocol, value) {
  const reads = (table) => protocol in table || table.segment?.some(reads);
  return strips(config)
    .filter(([path, table]) => reads(config.output[path[1]]) && (path.length === 2 || "universe_size" in table))
    .map(([path]) => ({ path: [...path, "universe_size"], value }));
}

function editsFor(config, { key, value, protocol }) {
  if (key === "sync") return [{ path: ["network", "sync"], value }];
  return key === "universe_size" ? sizes(config, protocol, value) : shifts(config, key, value);
}

export async function propose(mend) {
  if (!(await open())) return;
  // The hint is about the config that runs. On top of a draft, a shift could be made twice.
  if (isDirty()) return review(["These changes are waiting already. Apply or discard them first."]);
  if (draft.report.table) await reshape(...editsFor(draft.report.table, mend));
  await review();
}
