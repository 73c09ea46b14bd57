// When the focused control is removed, hidden or disabled, a browser drops the focus. This hands it on: to the control
// that took its place, or else to the next one nearby. A bar or a dialog that closes hands it back to the work in hand.

const CONTROLS = "a[href], button, input, select, textarea, summary";
let focused = null;
let workedOn = null;
let byKeyboard = false;

const isShown = (node) => node.isConnected && node.getClientRects().length > 0;
const isUsable = (node) => isShown(node) && !node.disabled && !node.closest("[inert]");

// A control, and its place in each of its ancestors, which may outlast it.
function trace(control) {
  const places = [];
  for (let node = control; node.parentElement && node.parentElement !== document.body; node = node.parentElement) {
    places.push([node.parentElement, [...node.parentElement.children].indexOf(node)]);
  }
  return { control, places };
}

// The control itself, or the one that was built anew in its place.
const reborn = ({ control }) => document.getElementById(control.id) ?? control;
const twin = (traced) => (isUsable(reborn(traced)) ? reborn(traced) : null);

function neighbour({ control, places }) {
  for (const [parent, index] of places.filter(([parent]) => isShown(parent))) {
    const controls = [...parent.querySelectorAll(CONTROLS)].filter(isUsable);
    const onwards = [...parent.children].slice(index);
    const next = controls.find((each) => onwards.some((child) => child.contains(each)));
    const namesake = control.ariaLabel && controls.find((each) => each.ariaLabel === control.ariaLabel);
    if (controls.length) return namesake || next || controls.at(-1);
  }
  return null;
}

function handOn() {
  const active = document.activeElement;
  if (!focused || (active !== document.body && isUsable(active))) return;
  if (reborn(focused).closest("[inert]") || document.body.classList.contains("offline")) return; // it will be back
  // A finger needs no focus, and would get a keyboard that it did not ask for.
  const nearby = () => neighbour(focused) ?? (workedOn && (twin(workedOn) ?? neighbour(workedOn)));
  const heir = twin(focused) ?? (byKeyboard ? nearby() : null);
  heir?.focus({ preventScroll: !byKeyboard });
}

addEventListener("focusin", ({ target }) => (focused = trace(target)));
addEventListener("keydown", () => (byKeyboard = true), true);
addEventListener("pointerdown", () => ([byKeyboard, focused] = [false, null]), true);
// Somebody who leaves a control that still works means to.
addEventListener("focusout", ({ target }) =>
  queueMicrotask(() => {
    if (focused?.control === target && isUsable(target) && document.activeElement !== target) focused = null;
  }),
);
for (const type of ["input", "click"]) {
  addEventListener(
    type,
    ({ target }) => {
      const control = target.closest?.(`main :is(${CONTROLS})`);
      if (control && isShown(control)) workedOn = trace(control);
    },
    true,
  );
}
new MutationObserver(handOn).observe(document.body, {
  subtree: true,
  childList: true,
  attributeFilter: ["hidden", "disabled", "inert", "open"],
});
