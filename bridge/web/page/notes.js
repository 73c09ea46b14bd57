// The bridge's remarks and figures, each beside the key that it is about.

import { element, fill, withCode } from "./dom.js";
import { draft } from "./draft.js";

export function remarkItem({ is_problem: isProblem, text }) {
  return element("li", isProblem ? "bad" : "warn", ...withCode(text));
}

export function notesFor(path) {
  const node = Object.assign(element("ul", "notes"), { id: `notes-${path}`, ariaLive: "polite" });
  node.dataset.path = path;
  return node;
}

// The bridge speaks of the file. Beside the schedule's own inputs, two of its remarks need other words.
function inTheFormsTerms(remark) {
  const [table, , key] = remark.path;
  if (table !== "schedule") return remark;
  if (key === "brightness") return { ...remark, text: "Use a number from 0 to 100." };
  return remark.text.includes("latitude") ? { ...remark, text: "The sun's times need the place, above." } : remark;
}

// A remark whose key is folded away goes to the nearest part of `form` that is in view.
export function showNotes(form) {
  const places = new Map(
    [...form.querySelectorAll(".notes[data-path]")].map((node) => [node.dataset.path, [node, []]]),
  );
  const { remarks, facts } = draft.report;
  for (const remark of remarks) {
    const path = [...remark.path];
    while (path.length && !places.has(`${path}`)) path.pop();
    const isOfAnotherTab = !path.length && form.id === "schedule" && !remark.is_problem;
    if (!isOfAnotherTab) places.get(`${path}`)?.[1].push(path.length ? inTheFormsTerms(remark) : remark);
  }
  for (const fact of facts) places.get(`${fact.path}`)?.[1].push(fact);
  for (const [node, notes] of places.values()) {
    fill(node, notes, (note) => ("is_problem" in note ? remarkItem(note) : element("li", "fact", note.text)));
    const input = document.getElementById(`key-${node.dataset.path}`);
    input?.setAttribute(
      "aria-invalid",
      notes.some((note) => note.is_problem),
    );
  }
  for (const node of form.querySelectorAll("[data-follows]")) node.dispatchEvent(new Event("follow"));
}

// Keeps a node that is worked out from the draft up to date. `update` runs with each showNotes().
export function following(node, update) {
  node.dataset.follows = "";
  node.addEventListener("follow", () => update(node));
  return node;
}
