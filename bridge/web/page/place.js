// The latitude and longitude, from which the bridge works out the sun's times.

import { $, element, write } from "./dom.js";
import { typeValues, valueAt } from "./draft.js";
import { labelled } from "./fields.js";
import { fold } from "./folds.js";
import { following } from "./notes.js";

// "-33.87", "33,87 S" and "33.87° S" are one number. Anything else goes to the bridge as text, for its advice.
function degrees(text) {
  const [, minus, digits, side] = text.trim().match(/^([-−–])?\+?\s*(\d+(?:[.,]\d*)?)\s*°?\s*([NSEW])?$/i) ?? [];
  if (!digits) return text.trim() || null;
  return Number(digits.replace(",", ".")) * (minus || /[SW]/i.test(side ?? "") ? -1 : 1);
}

// A map copies both at once, as "52.52, 13.40".
function pasteBoth(event) {
  const both = event.clipboardData.getData("text").split(",");
  if (both.length !== 2 || !both.every((each) => each.includes("."))) return;
  event.preventDefault();
  for (const [index, key] of ["latitude", "longitude"].entries()) {
    $(`#key-${key}`).value = both[index].trim();
    typeValues({ path: [key], value: degrees(both[index]) });
  }
}

// The whole keyboard, because a phone's number pads have no minus.
function coordinate(title, key, placeholder, help) {
  const input = Object.assign(element("input", ""), { value: valueAt([key]) ?? "", placeholder, autocomplete: "off" });
  input.oninput = () => typeValues({ path: [key], value: degrees(input.value) });
  input.onpaste = pasteBoth;
  return labelled(title, [key], input, element("small", "", help));
}

export const hasPlace = () => valueAt(["latitude"]) !== undefined && valueAt(["longitude"]) !== undefined;

export function placeRow() {
  const about = () =>
    hasPlace() ? `${valueAt(["latitude"])}, ${valueAt(["longitude"])}` : "Needed for dusk, dawn, sunset and sunrise";
  const heading = element(
    "span",
    "entry",
    element("strong", "", "Place"),
    following(element("small", ""), (node) => write(node, about())),
  );
  return fold("row", ["place"], heading, !hasPlace(), () => [
    coordinate("Latitude", "latitude", "such as 52.52", "South is negative."),
    coordinate("Longitude", "longitude", "such as 13.40", "West is negative."),
  ]);
}
