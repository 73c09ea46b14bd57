// Text from the bridge may come from any sender, so it only ever becomes text nodes.
// What has not changed is left alone, so that text can be selected and screen readers stay quiet.

export const $ = (selector, root = document) => root.querySelector(selector);
export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const filledFrom = new WeakMap();

export function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children.filter(Boolean));
  return node;
}

export function write(node, text, tone) {
  if (node.textContent !== text) node.textContent = text;
  if (tone !== undefined) tint(node, tone);
}

export function tint(node, tone) {
  for (const each of ["good", "warn", "bad", "test", "idle"]) node.classList.toggle(each, each === tone);
}

export function fill(node, items, build) {
  const key = JSON.stringify(items);
  if (filledFrom.get(node) !== key) node.replaceChildren(...items.flatMap(build));
  filledFrom.set(node, key);
}

export function button(label, onclick, className = "") {
  return Object.assign(element("button", className, label), { type: "button", onclick });
}

// The bridge's messages mark commands with backticks.
export function withCode(text) {
  return text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? element("code", "", part) : part));
}

export function saveAs(blob, name) {
  const href = URL.createObjectURL(blob);
  Object.assign(element("a", ""), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export function option(value, label = value) {
  return Object.assign(element("option", "", label), { value });
}

export function onStatus(show) {
  document.addEventListener("status", ({ detail }) => show(detail));
}
