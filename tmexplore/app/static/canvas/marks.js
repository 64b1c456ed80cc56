// Pins and boxes. Each has a handle, which is what the user grabs.

// Dragging this many pixels up adds a mark's `step` to its value, and as many to the right make its error four times as large.
const PULL = 100;

const handleRadius = (tile) => (tile.map.marks.length > 30 || tile.w < 200 ? 4 : 6.5);

function markAt(tile, [px, py], slack) {
  const distances = tile.map.marks.map(({ at }) => {
    const [x, y] = tile.pixel(...at);
    return Math.hypot(tile.x + x - px, tile.y + y - py);
  });
  const nearest = Math.min(...distances);
  return nearest <= handleRadius(tile) + slack ? tile.map.marks[distances.indexOf(nearest)] : null;
}

function drawHandle(context, [x, y], radius, { color, selected, frame }) {
  context.beginPath();
  frame ? context.rect(x - radius, y - radius, 2 * radius, 2 * radius) : context.arc(x, y, radius, 0, 2 * Math.PI);
  const rings = [...(selected ? [["#fff", 11], [CHOSEN, 9]] : [["#fff", 5]]), ["#1a1a1a", 3]];
  for (const [strokeStyle, lineWidth] of rings) Object.assign(context, { strokeStyle, lineWidth }).stroke();
  Object.assign(context, { fillStyle: color }).fill();
}

// The selected mark's label always shows, and the others where there is room.
function drawLabels(context, tile, marks) {
  const taken = [], offset = handleRadius(tile) + 7;
  Object.assign(context, { textAlign: "left", textBaseline: "middle", font: `600 11px ${FONT}` });
  for (const { at, label, selected } of marks) {
    const [px, py] = tile.pixel(...at);
    if (!label || (tile.w < 260 && !selected) || px < 0 || px > tile.w || py < 0 || py > tile.h) continue;
    const text = fitted(context, label, tile.w - 12), width = context.measureText(text).width + 8;
    const x = px + offset + width < tile.w ? px + offset : Math.max(px - offset - width, 0), y = clamp(py, 9, tile.h - 9);
    if (!selected && taken.some(([ox, oy, other]) => x < ox + other && ox < x + width && Math.abs(oy - y) < 17)) continue;
    taken.push([x, y, width]);
    Object.assign(context, { fillStyle: "rgba(255, 255, 255, 0.88)" }).fillRect(x, y - 8, width, 16);
    Object.assign(context, { fillStyle: "#1a1a1a" }).fillText(text, x + 4, y + 0.5);
  }
}

// `pulled` is the mark being dragged: its key, and how far the pointer has gone.
function drawMarks(context, tile, pulled) {
  const marks = [...tile.map.marks].sort((a, b) => a.selected - b.selected);
  for (const { frame, selected } of marks) {
    if (frame) tile.stroke(context, frame, [["#fff", 4, 0.8], [selected ? CHOSEN : "#1a1a1a", 2, 1]]);
  }
  context.globalAlpha = 1;
  for (const mark of marks) {
    const [x, y] = tile.pixel(...mark.at);
    if (pulled?.by && mark.key === pulled.key) {
      const stem = new Path2D(`M${x} ${y} l${pulled.by}`);
      for (const [strokeStyle, lineWidth] of [["#fff", 5], [CHOSEN, 3]]) Object.assign(context, { strokeStyle, lineWidth }).stroke(stem);
    }
    drawHandle(context, [x, y], handleRadius(tile), mark);
  }
  drawLabels(context, tile, marks.reverse());
}
