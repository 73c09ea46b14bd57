// What the forms share: parts that are built when they unfold, so that large configs stay quick, and edits that
// change a form's shape.

import { element } from "./dom.js";
import { draft, isChecked, reshape } from "./draft.js";
import { notesFor, showNotes } from "./notes.js";

export const unfolded = new Map(); // by path, what the user has opened or closed

export function fold(className, path, heading, isOpen, build) {
  const body = element("div", "fields");
  const details = element("details", "", Object.assign(element("summary", "", heading), { id: `fold-${path}` }), body);
  const update = () => body.replaceChildren(...(details.open ? build().filter(Boolean) : []));
  details.open = unfolded.get(`${path}`) ?? isOpen;
  update();
  details.ontoggle = () => {
    if (details.open === body.hasChildNodes() || !details.isConnected) return;
    unfolded.set(`${path}`, details.open);
    update();
    showNotes(details.closest(".form"));
  };
  return element("div", className, details, notesFor(path));
}

// Until the forms are built anew, their paths may point at the wrong tables. `focusId` names where the work goes on.
export async function change(edits, focusId) {
  const forms = [...document.querySelectorAll(".form")];
  for (const form of forms) form.inert = true;
  await reshape(...edits);
  if (!isChecked()) await new Promise((resolve) => draft.addEventListener("report", resolve, { once: true }));
  for (const form of forms) form.inert = false;
  document.getElementById(focusId)?.focus();
}
