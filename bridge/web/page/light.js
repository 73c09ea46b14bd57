// Lights an output, or a segment of it, for a few seconds, to find it on the rig.

import { $, write } from "./dom.js";
import { command } from "./token.js";

const SECONDS = 5;
let lit = null;
let timer;

// `segment` is one of the status's; without it, the whole output. `control` looks pressed meanwhile.
export async function light(output, segment, control) {
  const wish = {
    output: output.name,
    led: (segment?.first ?? 0) + 1,
    count: (segment ?? output).leds,
    seconds: SECONDS,
  };
  const refusal = await command("api/light", wish);
  write($("#trouble"), refusal);
  clearTimeout(timer);
  press(refusal ? null : control);
  timer = setTimeout(press, SECONDS * 1000);
}

function press(control) {
  lit?.classList.remove("lit");
  lit = control;
  lit?.classList.add("lit");
}
