// Numbers, addresses and lists as the page words them.

export const PROTOCOLS = { sacn: "sACN", artnet: "Art-Net", ddp: "DDP" };

export const count = (number) => number.toLocaleString("en");
export const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const current = (ma) => (ma < 1000 ? `${Math.round(ma)} mA` : `${(ma / 1000).toFixed(1)} A`);

export function place(protocol, numbers, spelledOut) {
  const universes = numbers.match(/[-,]/) ? "universes " : "universe ";
  const unit = protocol === "ddp" ? "bytes " : spelledOut ? universes : "";
  return `${PROTOCOLS[protocol]} ${unit}${numbers.replaceAll("-", "–")}`;
}

export function duration(seconds) {
  const whole = Math.ceil(seconds);
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min`;
  return `${Math.floor(whole / 86400)} d ${Math.floor(whole / 3600) % 24} h`;
}

export const percent = (share) => `${Math.round(share * 100)}%`;
export const capital = (text) => text.replace(/^(?!sACN)./, (letter) => letter.toUpperCase());

// "a, b and c", or "a, b, c and 5 more".
export function listed(names, most = 4) {
  const shown = names.length > most ? [...names.slice(0, most - 1), `${names.length - most + 1} more`] : names;
  return [shown.slice(0, -1).join(", "), shown.at(-1)].filter(Boolean).join(" and ");
}

// Where a segment starts. DDP counts bytes from 0, in one long universe.
export function start(protocol, universe, channel) {
  if (protocol === "ddp") return `DDP ${channel}`;
  return `${PROTOCOLS[protocol]} ${universe}${channel > 1 ? `/${channel}` : ""}`;
}

export function device(name) {
  return name.replace(/^dpi:/, "GPIO ").replace(/.*\//, "");
}
