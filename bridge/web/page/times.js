// Inputs for a schedule entry's times, days and dates. Each keeps to the spelling of the config's file.

import { button, element } from "./dom.js";
import { menuOf } from "./fields.js";
import { capital } from "./words.js";

const SUN = ["dawn", "sunrise", "sunset", "dusk"];
const OFFSETS = [-120, -90, -60, -45, -30, -15, 0, 15, 30, 45, 60, 90, 120];
const DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

const named = (input, ariaLabel) => Object.assign(input, { ariaLabel });
const twoDigits = (number) => `${number}`.padStart(2, "0");
const onTheClock = (text) => `${text}`.padStart(5, "0").replace("24:00", "00:00");
const offsetWords = (minutes) => `${Math.abs(minutes)} min ${minutes < 0 ? "before" : "after"}`;

// { event, minutes } for a time such as "sunset-1h30m", or null for any other.
function sunTime(text) {
  const [, event, sign, hours = 0, minutes = 0] =
    `${text}`
      .toLowerCase()
      .replaceAll(" ", "")
      .match(/^([a-z]+)(?:([+-])(?:([\d.]+)h)?(?:([\d.]+)m(?:in)?)?)?$/) ?? [];
  return SUN.includes(event) ? { event, minutes: (sign === "-" ? -1 : 1) * (hours * 60 + Number(minutes)) || 0 } : null;
}

export function timeWords(text) {
  const sun = sunTime(text);
  return sun?.minutes ? `${offsetWords(sun.minutes)} ${sun.event}` : `${text ?? "?"}`;
}

// A menu of the sun's events, and beside it their offset or a time on the clock.
export function timeInputs(title, value, change) {
  const sun = sunTime(value) ?? { event: null, minutes: 0 };
  const clock = Object.assign(element("input", ""), { type: "time", value: sun.event ? "18:00" : onTheClock(value) });
  const update = (part) => {
    Object.assign(sun, part);
    [clock.hidden, offset.hidden] = [Boolean(sun.event), !sun.event];
    if (part)
      change(sun.event ? sun.event + (sun.minutes ? `${sun.minutes > 0 ? "+" : ""}${sun.minutes}m` : "") : clock.value);
  };
  const offsets = [...new Set([...OFFSETS, sun.minutes])].sort((a, b) => a - b);
  const offset = menuOf(
    offsets.map((each) => [each, each ? offsetWords(each) : "exactly"]),
    sun.minutes,
    (minutes) => update({ minutes }),
  );
  const kind = menuOf([[null, "A time"], ...SUN.map((each) => [each, capital(each)])], sun.event, (event) =>
    update({ event }),
  );
  clock.oninput = () => update({});
  update();
  return [kind, named(clock, `${title}: time`), named(offset, `${title}: offset`)];
}

const dayKeys = (days) => (Array.isArray(days) ? days.map((day) => `${day}`.toLowerCase().slice(0, 3)) : DAYS);

export function dayWords(days) {
  return days === undefined ? "" : dayKeys(days).map(capital).join(" ");
}

// `change` gets null for every day.
export function dayButtons(days, change) {
  const chosen = new Set(dayKeys(days));
  return DAYS.map((day) => {
    const toggle = button(capital(day), () => {
      if (!chosen.delete(day)) chosen.add(day);
      toggle.ariaPressed = chosen.has(day);
      change(chosen.size === DAYS.length ? null : DAYS.filter((each) => chosen.has(each)));
    });
    toggle.ariaPressed = chosen.has(day);
    return toggle;
  });
}

// The first and the last day, each as [month, day].
function datePair(dates) {
  const ends = `${dates}`.split("..").map((end) => end.split("-").map(Number));
  return [[...ends[0]], [...ends.at(-1)]];
}

export function dateWords(dates) {
  if (dates === undefined) return "";
  return [...new Set(datePair(dates).map(([month, day]) => `${day} ${MONTHS[month - 1]}`))].join(" to ");
}

export function dateInputs(dates, change) {
  const ends = datePair(dates);
  const menu = (end, part, labels, name) => {
    const input = menuOf(
      labels.map((label, index) => [index + 1, `${label}`]),
      ends[end][part],
      (number) => {
        ends[end][part] = number;
        change(ends.map((each) => each.map(twoDigits).join("-")).join(".."));
      },
    );
    return named(input, name);
  };
  const days = Array.from({ length: 31 }, (_, index) => index + 1);
  return [
    menu(0, 1, days, "First day"),
    menu(0, 0, MONTHS, "First month"),
    element("span", "quiet", "to"),
    menu(1, 1, days, "Last day"),
    menu(1, 0, MONTHS, "Last month"),
  ];
}
