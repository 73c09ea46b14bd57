// Draws an output's LEDs: each segment as a block under its name, and a matrix in its own shape.

const LEDS_PER_ROW = 50;
const MAX_BLOCKS = 12; // more segments are drawn as one strip, with a tick where each starts
const MAX_BLOCK_HEIGHT = 260;
const [MARGIN, LABEL_HEIGHT, MAX_PITCH] = [8, 17, 24];
const MARK = "#aab2c0";
// The preview is in light, as an LED gives it, and a screen expects it gamma-encoded. A dark LED stays visible.
const TO_SCREEN = Array.from({ length: 256 }, (_, light) => Math.max(32, Math.round(255 * (light / 255) ** (1 / 2.2))));

function colours(hex) {
  const level = (pixel, digit) => TO_SCREEN[parseInt(pixel.slice(digit, digit + 2), 16)];
  return (hex.match(/.{6}/g) ?? []).map((pixel) => `rgb(${[0, 2, 4].map((digit) => level(pixel, digit))})`);
}

// The preview of a long output holds only evenly spread LEDs. This is the place among them of an LED, from 0.
function sampled({ preview, leds }, led) {
  return Math.round((led * preview.length) / 6 / leds);
}

function strip(cells) {
  return { cells, columns: Math.ceil(cells.length / Math.ceil(cells.length / LEDS_PER_ROW)) };
}

// A block has `cells` in rows of `columns`. Its `parts` are the cell at which each segment starts, from `segment` on.
function blocksOf(output) {
  const { segments, segment_count: count } = output;
  const all = colours(output.preview || "000000");
  if (count > MAX_BLOCKS) {
    const last = segments.at(-1);
    const unlisted = count > segments.length ? [last.first + last.leds] : [];
    const firsts = [...segments.map(({ first }) => first), ...unlisted];
    return [{ ...strip(all), segment: 0, parts: firsts.map((first) => sampled(output, first)) }];
  }
  return segments.map((segment, index) => {
    const { first, leds, matrix } = segment;
    const from = Math.min(sampled(output, first), all.length - 1);
    const shape = matrix?.preview
      ? { cells: colours(matrix.preview), columns: matrix.columns, isMatrix: true }
      : strip(all.slice(from, Math.max(from + 1, sampled(output, first + leds))));
    return { ...shape, segment: index, parts: [0], label: count > 1 && segmentName(segment, index) };
  });
}

export const segmentName = ({ name }, index) => name || `Segment ${index + 1}`;

// Gives each block its pitch and its place, side by side where they fit. Returns the height.
function layOut(blocks, width) {
  const longest = Math.max(1, ...blocks.filter((block) => !block.isMatrix).map((block) => block.columns));
  const maxPitch = blocks.length > 1 ? MAX_PITCH / 2 : MAX_PITCH;
  const room = width - 2 * MARGIN;
  let [x, y, bottom] = [MARGIN, MARGIN, MARGIN];
  for (const block of blocks) {
    const rows = Math.ceil(block.cells.length / block.columns);
    block.pitch = Math.min(room / (block.isMatrix ? block.columns : longest), MAX_BLOCK_HEIGHT / rows, maxPitch);
    block.width = Math.max(block.columns * block.pitch, block.label ? 90 : 0);
    if (x + block.width > width - MARGIN + 0.5) [x, y] = [MARGIN, bottom + MARGIN];
    block.left = blocks.length === 1 && block.isMatrix ? (width - block.width) / 2 : x;
    block.top = y + (block.label ? LABEL_HEIGHT : 0);
    block.bottom = block.top + rows * block.pitch;
    [x, bottom] = [x + block.width + 2 * MARGIN, Math.max(bottom, block.bottom)];
  }
  return bottom + MARGIN;
}

function resize(canvas, height) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

function drawBlock(context, { cells, columns, pitch, left, top, width, label, parts }) {
  const centre = (cell) => [left + ((cell % columns) + 0.5) * pitch, top + (Math.floor(cell / columns) + 0.5) * pitch];
  for (const [cell, colour] of cells.entries()) {
    context.fillStyle = colour;
    context.beginPath();
    context.arc(...centre(cell), pitch * 0.4, 0, 2 * Math.PI);
    context.fill();
  }
  Object.assign(context, { fillStyle: MARK, font: "11px system-ui, sans-serif" });
  for (const [x, y] of parts.slice(1).map(centre)) context.fillRect(x - pitch / 2 - 0.5, y - pitch / 2, 1, pitch);
  if (!label) return;
  const letters = Math.floor(width / 6.5);
  context.fillText(label.length > letters ? `${label.slice(0, letters - 1)}…` : label, left + 1, top - 5, width);
}

function segmentAt(blocks, x, y) {
  const holds = ({ left, width, top, bottom }) =>
    x >= left && x <= left + width && y >= top - LABEL_HEIGHT && y <= bottom + MARGIN;
  const block = blocks.find(holds);
  if (!block) return null;
  const [column, row] = [x - block.left, Math.max(0, y - block.top)].map((distance) =>
    Math.floor(distance / block.pitch),
  );
  return block.segment + block.parts.findLastIndex((cell) => cell <= row * block.columns + column);
}

// Returns a function that gives the index of the segment at a point of the canvas, or null.
export function drawLeds(canvas, output) {
  if (!canvas.clientWidth) return () => null; // another tab is in view
  const blocks = blocksOf(output);
  const context = resize(canvas, layOut(blocks, canvas.clientWidth));
  for (const block of blocks) drawBlock(context, block);
  return (x, y) => segmentAt(blocks, x, y);
}

// The whole output as one thin bar, with a gap where each segment starts.
export function drawBar(canvas, output) {
  if (!canvas.clientWidth) return;
  const all = colours(output.preview);
  Object.assign(canvas, { width: all.length, height: 1 });
  const context = canvas.getContext("2d");
  for (const [x, colour] of all.entries()) {
    context.fillStyle = colour;
    context.fillRect(x, 0, 1, 1);
  }
  for (const { first } of output.segments.slice(1))
    context.clearRect(sampled(output, first), 0, Math.ceil(all.length / 100), 1);
}
