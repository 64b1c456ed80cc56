// One map: its cells, the lines over them, its title and its axes.

// Which cell each pixel shows. Where discs overlap the kernel sends several tables, and the first cell with a value wins.
function owners({ table, size: [width, height] }, map) {
  const count = width * height, values = map.parts.find((part) => part.values);
  if (table.length === count || !values) return table.subarray(0, count);
  const levels = new Uint8Array(copy(values.levels)), shown = table.slice(0, count);
  for (let i = 0; i < count; i++) {
    for (let at = i; at < table.length && table[at] >= 0; at += count) {
      if (!levels[table[at]]) continue;
      shown[i] = table[at];
      break;
    }
  }
  return shown;
}

// Kept between pictures, since making canvases is slow.
class Scratch {
  cells = element("canvas");
  textured = element("canvas");
  lines = new Map();
}

class Tile {
  constructor(place, map, index, { backdrop, view, scratch }) {
    Object.assign(this, place, { map, index, backdrop, view, scratch, owners: owners(backdrop, map) });
  }

  // From the projection's units to pixels within the tile, and back.
  pixel(x, y) {
    const [left, right, bottom, top] = this.view;
    return [((x - left) / (right - left)) * this.w, ((top - y) / (top - bottom)) * this.h];
  }

  position([px, py], [left, right, bottom, top]) {
    return [left + ((px - this.x) / this.w) * (right - left), top - ((py - this.y) / this.h) * (top - bottom)];
  }

  holds([px, py], above = 0) {
    return px >= this.x && px < this.x + this.w && py >= this.y - above && py < this.y + this.h;
  }

  cellAt([x, y]) {
    const { size: [width, height], extent: [left, right, bottom, top] } = this.backdrop;
    const column = Math.floor(((x - left) / (right - left)) * width), row = Math.floor(((top - y) / (top - bottom)) * height);
    return column < 0 || column >= width ? -1 : (this.owners[row * width + column] ?? -1);
  }

  eachPoint(buffer, visit) {
    const xy = new Float32Array(copy(buffer)), [left, right, bottom, top] = this.backdrop.home;
    for (let i = 0; i < xy.length; i += 2) visit(...this.pixel(xy[i] + (left + right) / 2, xy[i + 1] + (bottom + top) / 2));
  }

  stroke(context, buffer, passes) {
    let down = false;
    context.beginPath();
    this.eachPoint(buffer, (x, y) => {
      if (!Number.isNaN(x)) down ? context.lineTo(x, y) : context.moveTo(x, y);
      down = !Number.isNaN(x);
    });
    for (const [strokeStyle, lineWidth, globalAlpha] of passes) {
      Object.assign(context, { strokeStyle, lineWidth, globalAlpha, lineJoin: "round" });
      if (globalAlpha) context.stroke();
    }
  }

  // The same on every tile of one size, so drawn once.
  lines(opacities, ratio) {
    const { w, h, backdrop, scratch } = this, key = JSON.stringify([this.view, w, h, ratio, opacities]);
    if (scratch.lines.has(key)) return scratch.lines.get(key);
    if (scratch.lines.size > 1) scratch.lines.delete(scratch.lines.keys().next().value);
    const drawn = element("canvas", { width: w * ratio, height: h * ratio }), context = drawn.getContext("2d");
    context.scale(ratio, ratio);
    const thick = clamp(Math.sqrt(w * h) / 500, 0.7, 1.3);
    const styles = {
      "grid lines": [["#888", 0.6, 0.5]],
      borders: [["#fff", thick + 0.4, 0.18], ["#1a1a1a", 0.55 * thick, 0.5]],
      lakes: [["#fff", thick + 0.8, 0.3], ["#1a1a1a", 0.7 * thick, 0.85]],
      coastlines: [["#fff", thick + 1.3, 0.6], ["#1a1a1a", thick, 1]],
    };
    for (const [name, passes] of Object.entries(styles)) {
      if (opacities[name]) this.stroke(context, backdrop.lines[name], passes.map(([color, width, alpha]) => [color, width, alpha * opacities[name]]));
    }
    this.stroke(context, backdrop.outline, [["#888", 1, 1]]);
    scratch.lines.set(key, drawn);
    return drawn;
  }

  drawCells(context, part) {
    const { size: [width, height], extent: [left, right, bottom, top] } = this.backdrop, { scratch, owners } = this;
    if (scratch.image?.width !== width || scratch.image?.height !== height) {
      Object.assign(scratch.cells, { width, height });
      scratch.image = new ImageData(width, height);
    }
    const palette = new Uint32Array(copy(part.palette)), levels = new Uint8Array(copy(part.levels));
    const pixels = new Uint32Array(scratch.image.data.buffer), colors = new Uint32Array(levels.length + 1);
    for (let cell = 0; cell < levels.length; cell++) colors[cell + 1] = palette[levels[cell]];
    for (let i = 0; i < owners.length; i++) pixels[i] = colors[owners[i] + 1];
    scratch.cells.getContext("2d").putImageData(scratch.image, 0, 0);
    const [x0, y0] = this.pixel(left, top), [x1, y1] = this.pixel(right, bottom);
    context.globalAlpha = part.opacity;
    context.drawImage(scratch.cells, x0, y0, x1 - x0, y1 - y0);
  }

  drawTexture(context, part, ratio) {
    const { w, h } = this, sheet = Object.assign(this.scratch.textured, { width: w * ratio, height: h * ratio }), pen = sheet.getContext("2d");
    pen.scale(ratio, ratio);
    this.drawCells(pen, part);
    Object.assign(pen, { globalAlpha: 1, globalCompositeOperation: "source-in", fillStyle: texture(pen, part) }).fillRect(0, 0, w, h);
    Object.assign(context, { globalAlpha: 1 }).drawImage(sheet, 0, 0, w, h);
  }

  drawDots(context, part) {
    const radius = part.size * clamp(Math.sqrt(this.w * this.h) / 500, 0.7, 1.5);
    Object.assign(context, { globalAlpha: part.opacity, fillStyle: part.color, strokeStyle: "#fff", lineWidth: Math.min(radius / 3, 1.2) });
    this.eachPoint(part.dots, (x, y) => {
      if (radius < 1.6) return context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    });
  }

  // In each square of the picture, the arrow that is nearest to its middle.
  drawArrows(context, part) {
    const vectors = new Float32Array(copy(part.vectors)), nearest = new Map();
    let index = 0;
    this.eachPoint(part.arrows, (x, y) => {
      const dx = FULL_ARROW * vectors[index++], dy = -FULL_ARROW * vectors[index++];
      if (!(x > 0 && x < this.w && y > 0 && y < this.h && Math.hypot(dx, dy) > 0)) return;
      const square = [x, y].map((at) => Math.floor(at / FULL_ARROW)).join();
      const away = Math.hypot(...[x, y].map((at) => (at % FULL_ARROW) - FULL_ARROW / 2));
      if (!(nearest.get(square)?.away < away)) nearest.set(square, { away, arrow: [x, y, dx, dy] });
    });
    context.globalAlpha = part.opacity;
    for (const { arrow } of nearest.values()) drawArrow(context, ...arrow);
  }

  draw(context, { opacities, ratio, ink, roomy }) {
    const { map, w, h } = this;
    Object.assign(context, { font: `600 ${w < 200 ? 11 : roomy && w > 300 ? 15 : 13}px ${FONT}`, fillStyle: ink, textAlign: "center", textBaseline: "middle" });
    drawTitle(context, map.title, w + GAP - 4, w / 2);
    this.drawAxes(context, ink);
    context.beginPath();
    context.rect(0, 0, w, h);
    context.clip();
    // The globe's outline, where there is one, becomes the path that is filled.
    if (this.backdrop.outline.byteLength) this.stroke(context, this.backdrop.outline, []);
    context.fillStyle = "rgba(140, 140, 140, 0.36)";
    context.fill();
    const framed = [[1, 1], [w - 1, 1], [1, h - 1], [w - 1, h - 1]].some(([x, y]) => {
      const at = context.getTransform().transformPoint({ x, y });
      return context.isPointInPath(at.x, at.y);
    });
    for (const part of map.parts) {
      if (part.levels) part.pattern ? this.drawTexture(context, part, ratio) : this.drawCells(context, part);
    }
    context.globalAlpha = 1;
    context.drawImage(this.lines(opacities, ratio), 0, 0, w, h);
    for (const part of map.parts) {
      if (part.arrows) this.drawArrows(context, part);
      if (part.dots) this.drawDots(context, part);
      if (part.path) this.stroke(context, part.path, [["#fff", 4, 0.8 * part.opacity], [part.color, 2, part.opacity]]);
    }
    Object.assign(context, { globalAlpha: 1, strokeStyle: "#888", lineWidth: 1 });
    if (framed) context.strokeRect(0.5, 0.5, w - 1, h - 1);
  }

  drawAxes(context, ink) {
    const { w, h, first, last } = this;
    context.save();
    Object.assign(context, { font: `11px ${FONT}`, fillStyle: ink, globalAlpha: 0.8 });
    const taken = [];
    for (const label of this.backdrop.labels) {
      const [x, y] = this.pixel(label.x, label.y), left = label.side === "left";
      if (!(left ? first : last) || x < -1 || x > w + 1 || y < -1 || y > h + 1) continue;
      const half = context.measureText(label.text).width / 2;
      const [cx, cy] = left ? [x - half - 5, y] : [x, h + 10];
      if (!left && (cx + half > w + GAP / 2 || cx - half < -GAP / 2)) continue;
      if (taken.some(([ox, oy, other]) => Math.abs(ox - cx) < half + other + 6 && Math.abs(oy - cy) < 13)) continue;
      taken.push([cx, cy, half]);
      context.fillText(label.text, cx, cy);
    }
    const [across, up] = this.backdrop.axes ?? [];
    context.font = `12px ${FONT}`;
    if (across && last) context.fillText(fitted(context, across, w), w / 2, h + 26);
    if (up && first) {
      const widest = Math.max(0, ...taken.filter(([x]) => x < 0).map(([, , half]) => 2 * half));
      context.rotate(-Math.PI / 2);
      context.fillText(fitted(context, up, h), -h / 2, -widest - 15);
    }
    context.restore();
  }
}
