// Linked maps. The kernel sends a table of the cell under each pixel once per view,
// and after that one byte per cell for each picture.

const TITLE = 24, BAR = 52, GAP = 10, FONT = "system-ui, sans-serif";

const copy = (view) => view.buffer.slice(view.byteOffset, view.byteOffset + view.byteLength);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

async function inflate(view) {
  const stream = new Blob([view]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int32Array(await new Response(stream).arrayBuffer());
}

// The number of columns that makes the maps largest.
function arrange(scene, backdrop, width, height) {
  const count = scene.maps.length, [left, right, bottom, top] = backdrop.home;
  const aspect = (right - left) / (top - bottom);
  const digits = Math.max(0, ...backdrop.labels.filter(({ side }) => side === "left").map(({ text }) => text.length));
  const west = Math.max(backdrop.axes ? 58 : 42, 7 * digits + (backdrop.axes ? 28 : 4)), south = backdrop.axes ? 36 : 18;
  const room = height - (scene.bars.length ? BAR : 0) - 8;
  let best = null;
  for (let columns = 1; columns <= count; columns++) {
    const rows = Math.ceil(count / columns);
    if (scene.paired && columns !== 2 && rows !== 2) continue;
    const w = Math.min((width - west - 14 - GAP * (columns - 1)) / columns, ((room - south) / rows - TITLE) * aspect);
    if (!best || w > best.w * 1.02) best = { columns, rows, w };
  }
  const { columns, rows } = best, w = Math.max(Math.floor(best.w), 8), h = Math.max(Math.floor(w / aspect), 8);
  const across = columns * (w + GAP) - GAP, down = rows * (h + TITLE) + south;
  const x0 = Math.round(Math.max(west, (width - across) / 2)), y0 = Math.round(Math.max((room - down) / 2, 0)) + 4;
  const tiles = scene.maps.map((map, i) => {
    const byColumn = scene.paired && columns !== 2;
    const column = byColumn ? Math.floor(i / rows) : i % columns, row = byColumn ? i % rows : Math.floor(i / columns);
    const last = byColumn ? row === rows - 1 : i + columns >= count && row === rows - 1;
    return { map, x: x0 + column * (w + GAP), y: y0 + TITLE + row * (h + TITLE), w, h, first: !column, last };
  });
  return { tiles, w, h, below: y0 + down };
}

function fitted(context, text, width) {
  if (context.measureText(text).width <= width) return text;
  const plain = text.replace(/ \(.*\)/, "");
  if (context.measureText(plain).width <= width) return plain;
  while (text.length > 1 && context.measureText(text + "…").width > width) text = text.slice(0, -1);
  return text + "…";
}

class Canvas {
  constructor(model, el) {
    Object.assign(this, { model, el, backdrop: null, view: null, layout: null, drag: null, timers: {} });
    this.canvas = el.appendChild(document.createElement("canvas"));
    this.scratch = document.createElement("canvas");
    this.lines = document.createElement("canvas");
    el.classList.add("tmx-canvas");
    Object.assign(this.canvas, { tabIndex: 0, role: "img" });
    const tools = el.appendChild(Object.assign(document.createElement("div"), { className: "tmx-zoom" }));
    for (const [textContent, title, onclick] of [
      ["+", "Zoom in (+ or the wheel). Drag or use the arrow keys to pan", () => this.zoom(1 / 1.6)],
      ["−", "Zoom out (−)", () => this.zoom(1.6)],
      ["⌂", "Show everything (0)", () => this.move(null)],
    ]) tools.appendChild(Object.assign(document.createElement("button"), { textContent, title, ariaLabel: title, onclick }));
    this.listen();
  }

  later(name, delay, action) {
    clearTimeout(this.timers[name]);
    this.timers[name] = setTimeout(() => { delete this.timers[name]; action(); }, delay);
  }

  async receive() {
    const backdrop = this.model.get("backdrop");
    if (!backdrop.table) return;
    const table = await inflate(backdrop.table);
    if (backdrop !== this.model.get("backdrop")) return;
    const moving = this.timers.view || this.drag || this.sent?.some((edge, i) => edge !== backdrop.extent[i]);
    if (!moving || backdrop.key !== this.backdrop?.key || backdrop.reset) this.view = backdrop.extent;
    this.backdrop = { ...backdrop, table };
    this.linesKey = null;
    this.paint();
  }

  // From the projection's units to pixels within a tile.
  pixel(x, y) {
    const [left, right, bottom, top] = this.view, { w, h } = this.layout;
    return [((x - left) / (right - left)) * w, ((top - y) / (top - bottom)) * h];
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

  // The same on every tile, so drawn once.
  drawLines(scene, ratio) {
    const { w, h } = this.layout, key = JSON.stringify([this.view, w, h, ratio, scene.coastlines, scene.grid]);
    if (key === this.linesKey) return;
    this.linesKey = key;
    Object.assign(this.lines, { width: w * ratio, height: h * ratio });
    const context = this.lines.getContext("2d");
    context.scale(ratio, ratio);
    const thick = clamp(Math.sqrt(w * h) / 500, 0.7, 1.3);
    this.stroke(context, this.backdrop.grid, [["#888", 0.6, 0.5 * scene.grid]]);
    this.stroke(context, this.backdrop.coastlines, [["#fff", thick + 1.2, 0.45 * scene.coastlines], ["#1a1a1a", thick, scene.coastlines]]);
    this.stroke(context, this.backdrop.outline, [["#888", 1, 1]]);
  }

  drawCells(context, part) {
    const { table, size: [width, height], extent: [left, right, bottom, top] } = this.backdrop;
    if (this.image?.width !== width || this.image?.height !== height) {
      Object.assign(this.scratch, { width, height });
      this.image = new ImageData(width, height);
    }
    const palette = new Uint32Array(copy(part.palette)), levels = new Uint8Array(copy(part.levels));
    const pixels = new Uint32Array(this.image.data.buffer), colors = new Uint32Array(levels.length + 1);
    for (let cell = 0; cell < levels.length; cell++) colors[cell + 1] = palette[levels[cell]];
    for (let i = 0; i < table.length; i++) pixels[i] = colors[table[i] + 1];
    this.scratch.getContext("2d").putImageData(this.image, 0, 0);
    const [x0, y0] = this.pixel(left, top), [x1, y1] = this.pixel(right, bottom);
    context.globalAlpha = part.opacity;
    context.drawImage(this.scratch, x0, y0, x1 - x0, y1 - y0);
  }

  drawDots(context, part) {
    const radius = part.size * clamp(Math.sqrt(this.layout.w * this.layout.h) / 500, 0.7, 1.5);
    Object.assign(context, { globalAlpha: part.opacity, fillStyle: part.color, strokeStyle: "#fff", lineWidth: Math.min(radius / 3, 1.2) });
    this.eachPoint(part.dots, (x, y) => {
      if (radius < 1.6) return context.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
      context.beginPath();
      context.arc(x, y, radius, 0, 2 * Math.PI);
      context.fill();
      context.stroke();
    });
  }

  drawTile(context, tile, ink) {
    const { map, w, h } = tile;
    Object.assign(context, { font: `600 ${w < 200 ? 11 : this.el.clientHeight > 850 && w > 300 ? 15 : 13}px ${FONT}`, fillStyle: ink, textAlign: "center", textBaseline: "middle" });
    context.fillText(fitted(context, map.title, w + GAP - 4), w / 2, -10);
    this.drawAxes(context, tile, ink);
    context.beginPath();
    context.rect(0, 0, w, h);
    context.clip();
    // The globe's outline, where there is one, becomes the path that is filled.
    if (this.backdrop.outline.byteLength) this.stroke(context, this.backdrop.outline, []);
    context.fillStyle = "rgba(140, 140, 140, 0.36)";
    context.fill();
    const framed = [[1, 1], [w - 1, 1], [1, h - 1], [w - 1, h - 1]].filter(([x, y]) => {
      const at = context.getTransform().transformPoint({ x, y });
      return context.isPointInPath(at.x, at.y);
    }).length;
    for (const part of map.parts) if (part.levels) this.drawCells(context, part);
    context.globalAlpha = 1;
    context.drawImage(this.lines, 0, 0, w, h);
    for (const part of map.parts) {
      if (part.dots) this.drawDots(context, part);
      if (part.path) this.stroke(context, part.path, [["#fff", 4, 0.8 * part.opacity], [part.color, 2, part.opacity]]);
    }
    Object.assign(context, { globalAlpha: 1, strokeStyle: "#888", lineWidth: 1 });
    if (framed) context.strokeRect(0.5, 0.5, w - 1, h - 1);
    if (this.drag?.box && this.drag.to) {
      const [x0, y0] = this.pixel(...this.drag.from), [x1, y1] = this.pixel(...this.drag.to);
      Object.assign(context, { strokeStyle: "#e69f00", lineWidth: 2 }).strokeRect(x0, y0, x1 - x0, y1 - y0);
    }
  }

  drawAxes(context, { w, h, first, last }, ink) {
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

  drawBars(context, bars, width, ink) {
    const each = Math.min((width - 20) / bars.length, 460), length = each - 44, y = this.layout.below + 8;
    Object.assign(context, { fillStyle: ink, textAlign: "center", textBaseline: "middle", strokeStyle: "#888", lineWidth: 1 });
    bars.forEach((bar, i) => {
      const x = Math.round((width - each * bars.length) / 2 + i * each + 22);
      const strip = Object.assign(document.createElement("canvas"), { width: 255, height: 1 });
      strip.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(copy(bar.palette), 4), 255), 0, 0);
      context.drawImage(strip, x, y, length, 10);
      context.strokeRect(x + 0.5, y + 0.5, length - 1, 9);
      context.font = `11px ${FONT}`;
      let reached = -Infinity;
      for (const [share, text] of bar.ticks) {
        const at = x + share * length, half = context.measureText(text).width / 2;
        context.fillRect(at - 0.5, y + 10, 1, 3);
        if (at - half < reached + 6) continue;
        context.fillText(text, at, y + 20);
        reached = at + half;
      }
      context.font = `12px ${FONT}`;
      context.fillText(fitted(context, bar.label, each - 8), x + length / 2, y + 35);
    });
  }

  paint() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.draw(); });
  }

  draw(ratio = window.devicePixelRatio) {
    const scene = this.model.get("scene"), { clientWidth: width, clientHeight: height } = this.el;
    if (!width || !height) return;
    const size = [Math.round(width * ratio), Math.round(height * ratio)];
    if (this.canvas.width !== size[0] || this.canvas.height !== size[1]) [this.canvas.width, this.canvas.height] = size;
    const context = this.canvas.getContext("2d", { alpha: false }), style = getComputedStyle(this.el);
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.fillStyle = style.backgroundColor;
    context.fillRect(0, 0, width, height);
    this.layout = null;
    if (!scene.maps?.length || scene.key !== this.backdrop?.key) return;
    this.layout = arrange(scene, this.backdrop, width, height);
    this.drawLines(scene, ratio);
    for (const tile of this.layout.tiles) {
      context.save();
      context.translate(tile.x, tile.y);
      this.drawTile(context, tile, style.color);
      context.restore();
    }
    this.drawBars(context, scene.bars, width, style.color);
    this.canvas.style.cursor = scene.boxes ? "crosshair" : "default";
    this.canvas.ariaLabel = scene.maps.map((map) => map.title).join("; ");
    const { x, y, w, h } = this.layout.tiles[0], sharp = this.view.every((edge, i) => edge === this.backdrop.extent[i]);
    Object.assign(this.canvas.dataset, { waiting: scene.maps.filter((map) => map.waiting).length, tile: [x, y, w, h], sharp, view: this.view });
    const wanted = Math.round(w * window.devicePixelRatio);
    if (wanted !== this.wanted) this.later("width", 150, () => this.model.send({ event: "width", pixels: (this.wanted = wanted) }));
  }

  // The tile under the pointer, and the place in the projection's units.
  locate(event, within = null) {
    const box = this.canvas.getBoundingClientRect(), px = event.clientX - box.left, py = event.clientY - box.top;
    const index = within ?? this.layout?.tiles.findIndex(({ x, y, w, h }) => px >= x && px < x + w && py >= y && py < y + h);
    const tile = this.layout?.tiles[index];
    if (!tile) return null;
    const [left, right, bottom, top] = this.view;
    return { index, at: [left + ((px - tile.x) / tile.w) * (right - left), top - ((py - tile.y) / tile.h) * (top - bottom)] };
  }

  cellAt([x, y]) {
    const { table, size: [width, height], extent: [left, right, bottom, top] } = this.backdrop;
    const column = Math.floor(((x - left) / (right - left)) * width), row = Math.floor(((top - y) / (top - bottom)) * height);
    return column < 0 || column >= width ? -1 : (table[row * width + column] ?? -1);
  }

  get centre() {
    return [(this.view[0] + this.view[1]) / 2, (this.view[2] + this.view[3]) / 2];
  }

  // The old picture is stretched at once; the kernel sends a sharp one when the view has settled.
  move(view) {
    if (!this.backdrop) return;
    const home = this.backdrop.home;
    if (view && view[1] - view[0] >= 0.999 * (home[1] - home[0])) view = null;
    if (view) {
      const dx = clamp(0, home[0] - view[0], home[1] - view[1]), dy = clamp(0, home[2] - view[2], home[3] - view[3]);
      view = [view[0] + dx, view[1] + dx, view[2] + dy, view[3] + dy];
    }
    this.view = view ?? home;
    this.paint();
    this.later("view", 120, () => { this.sent = this.view; this.model.send({ event: "view", extent: view }); });
  }

  zoom(factor, about = this.view && this.centre) {
    const home = this.backdrop?.home;
    if (!home || factor * (this.view[1] - this.view[0]) < (home[1] - home[0]) / 500) return;
    this.move(this.view.map((edge, i) => about[i >> 1] + (edge - about[i >> 1]) * factor));
  }

  pan(dx, dy) {
    this.move(this.view.map((edge, i) => edge + (i < 2 ? dx : dy)));
  }

  hover(found) {
    this.hovered = { event: "hover", map: found?.index ?? 0, cell: found ? this.cellAt(found.at) : -1 };
    if (!this.timers.hover) this.later("hover", 60, () => this.model.send(this.hovered));
  }

  listen() {
    const { canvas, model } = this;
    canvas.addEventListener("wheel", (event) => {
      const found = this.locate(event);
      if (!found) return;
      event.preventDefault();
      this.zoom(Math.exp(clamp(event.deltaY, -120, 120) / 400), found.at);
    }, { passive: false });
    canvas.onpointerdown = (event) => {
      const found = this.locate(event);
      if (!found || event.button) return;
      canvas.setPointerCapture(event.pointerId);
      this.drag = { index: found.index, from: found.at, start: [event.clientX, event.clientY], box: model.get("scene").boxes && !event.shiftKey };
    };
    canvas.onpointermove = (event) => {
      const { drag } = this, found = this.locate(event, drag?.index);
      if (!drag || !found) return this.hover(found);
      if (!drag.to && Math.hypot(event.clientX - drag.start[0], event.clientY - drag.start[1]) < 4) return;
      drag.to = found.at;
      drag.box ? this.paint() : this.pan(drag.from[0] - found.at[0], drag.from[1] - found.at[1]);
    };
    canvas.onpointerup = () => {
      const { from, to, box } = this.drag ?? {};
      this.drag = null;
      if (from && !to) model.send({ event: "click", cell: this.cellAt(from) });
      if (box && to) {
        const extent = [0, 1].flatMap((axis) => [Math.min(from[axis], to[axis]), Math.max(from[axis], to[axis])]);
        model.send({ event: "box", extent });
        this.paint();
      }
    };
    canvas.onpointerleave = () => this.hover(null);
    canvas.onkeydown = (event) => {
      if (!this.view || event.ctrlKey || event.metaKey) return;
      const step = (this.view[1] - this.view[0]) / 8;
      const action = {
        "+": () => this.zoom(1 / 1.6), "=": () => this.zoom(1 / 1.6), "-": () => this.zoom(1.6), 0: () => this.move(null),
        ArrowLeft: () => this.pan(-step, 0), ArrowRight: () => this.pan(step, 0),
        ArrowUp: () => this.pan(0, step), ArrowDown: () => this.pan(0, -step),
        Enter: () => model.send({ event: "click", cell: this.cellAt(this.centre) }),
      }[event.key];
      if (!action) return;
      event.preventDefault();
      event.stopPropagation();
      action();
      this.hover({ index: 0, at: this.centre });
    };
  }

  save(name) {
    if (!this.layout) return;
    this.draw(2);
    this.canvas.toBlob((blob) => {
      const href = URL.createObjectURL(blob);
      Object.assign(document.createElement("a"), { href, download: name }).click();
      setTimeout(() => URL.revokeObjectURL(href), 60000);
    });
    this.paint();
  }
}

export default {
  render({ model, el }) {
    const canvas = new Canvas(model, el), paint = () => canvas.paint();
    model.on("change:backdrop", () => canvas.receive());
    model.on("change:scene", paint);
    model.on("msg:custom", (message) => canvas.save(message.save));
    const resized = new ResizeObserver(paint), themed = new MutationObserver(() => canvas.later("theme", 300, paint));
    resized.observe(el);
    themed.observe(document.body, { attributes: true });
    canvas.receive();
    return () => { resized.disconnect(); themed.disconnect(); };
  },
};
