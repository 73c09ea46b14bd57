// What `pixelbridge doctor` finds, as far as the service can see it.

import { $, element, withCode } from "./dom.js";
import { request } from "./draft.js";

const LEVELS = {
  problem: ["Problem", "bad"],
  warning: ["Warning", "warn"],
  note: ["Note", "idle"],
  ok: ["Fine", "good"],
};

export async function enter() {
  $("#findings").replaceChildren(element("li", "idle", "Looking…"));
  const findings = (await request("api/doctor"))?.body.findings ?? [];
  const worstFirst = Object.keys(LEVELS).flatMap((level) => findings.filter((finding) => finding.level === level));
  $("#findings").replaceChildren(...worstFirst.map(findingItem));
}

function findingItem({ level, text, remedy, lines }) {
  const [title, tone] = LEVELS[level];
  const advice = [
    remedy && element("p", "quiet", ...withCode(remedy)),
    lines.length && element("pre", "", lines.join("\n")),
  ];
  return element("li", tone, element("strong", "", title), " ", ...withCode(text), ...advice);
}

$("#examine").onclick = enter;
