// The files of this folder are joined into one module, in the order given in widgets/canvas.py.

const FONT = "system-ui, sans-serif", CHOSEN = "#e69f00", FULL_ARROW = 24;

const copy = (view) => view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const element = (tag, options) => Object.assign(document.createElement(tag), options);

function fitted(context, text, width) {
  if (context.measureText(text).width <= width) return text;
  const plain = text.replace(/ \([^)]*\)/g, "");
  if (context.measureText(plain).width <= width) return plain;
  text = plain;
  while (text.length > 1 && context.measureText(text + "…").width > width) text = text.slice(0, -1);
  return text + "…";
}

// A title that is too long takes two lines of smaller type before it is cut.
function drawTitle(context, title, width, x) {
  const fits = (text) => context.measureText(text).width <= width, plain = title.replace(/ \([^)]*\)/g, "");
  if (fits(plain)) return context.fillText(fitted(context, title, width), x, -10);
  context.font = `600 10px ${FONT}`;
  const words = plain.split(/(?<=,) /.test(plain) && fits(plain.split(/(?<=,) /)[0]) ? /(?<=,) / : " ");
  let count = words.length;
  while (count > 1 && !fits(words.slice(0, count).join(" "))) count--;
  const lines = [words.slice(0, count), words.slice(count)].map((part) => part.join(" ")).filter(Boolean);
  lines.forEach((line, row) => context.fillText(fitted(context, line, width), x, -6 - 10 * (lines.length - 1 - row)));
}

// Centred on (x, y), with a light edge so that it shows on any colour.
function drawArrow(context, x, y, dx, dy, ink = "#1a1a1a") {
  const head = Math.min(4.5 / Math.hypot(dx, dy), 0.5), [hx, hy] = [dx * head, dy * head];
  const path = new Path2D(`M${x - dx / 2} ${y - dy / 2} l${dx} ${dy} m${-hx - hy / 2} ${-hy + hx / 2} l${hx + hy / 2} ${hy - hx / 2} l${-hx + hy / 2} ${-hy - hx / 2}`);
  for (const [strokeStyle, lineWidth] of [["rgba(255, 255, 255, 0.6)", 2.8], [ink, 1.1]]) Object.assign(context, { strokeStyle, lineWidth }).stroke(path);
}

// Sparse strokes or dots, each with a white twin, so that they show on any colour and hide none.
function texture(context, { pattern, color }) {
  const ratio = Math.ceil(context.getTransform().a), side = 9, tile = element("canvas", { width: side * ratio, height: side * ratio });
  const pen = tile.getContext("2d");
  pen.scale(ratio, ratio);
  for (const [fillStyle, shift] of [["#fff", 1], [color, 0]]) {
    Object.assign(pen, { fillStyle, globalAlpha: pattern === "dots" ? 0.7 : shift ? 0.28 : 0.4 });
    if (pattern === "dots") pen.fillRect(3 + shift, 3 + shift, 1.4, 1.4);
    else for (let i = 0; i < side; i++) pen.fillRect((i + shift) % side, side - 1 - i, 1, 1);
  }
  const made = context.createPattern(tile, "repeat");
  made.setTransform(new DOMMatrix().scale(1 / ratio));
  return made;
}
