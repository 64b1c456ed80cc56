// Linked maps. The kernel sends a table of the cell under each pixel once per view,
// and after that one byte per cell for each picture.

const DEEPEST_ZOOM = 500, WIDEST_FRAME = 900;

async function inflate(view) {
  const stream = new Blob([view]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int32Array(await new Response(stream).arrayBuffer());
}

class Canvas {
  backdrop = null;
  view = null;
  enlarged = null;
  tiles = [];
  timers = {};
  scratch = new Scratch();

  constructor(model, el) {
    Object.assign(this, { model, el });
    this.canvas = el.appendChild(element("canvas", { tabIndex: 0, role: "img" }));
    el.classList.add("tmx-canvas");
    const tools = el.appendChild(element("div", { className: "tmx-zoom" }));
    this.buttons = [
      ["+", "Zoom in (+, the wheel or a pinch). Drag or use the arrow keys to pan", () => this.zoom(1 / 1.6)],
      ["−", "Zoom out (−)", () => this.zoom(1.6)],
      ["⌂", "Show everything (0)", () => this.move(null)],
      ["□", "Enlarge each map in turn (E), or double-click one", () => this.enlargeNext()],
    ].map(([textContent, title, onclick]) => tools.appendChild(element("button", { textContent, title, ariaLabel: title, onclick })));
    this.gestures = new Gestures(this);
  }

  get scene() {
    return this.model.get("scene");
  }

  get centre() {
    return [(this.view[0] + this.view[1]) / 2, (this.view[2] + this.view[3]) / 2];
  }

  forget(name) {
    clearTimeout(this.timers[name]);
    delete this.timers[name];
  }

  later(name, delay, action) {
    this.forget(name);
    this.timers[name] = setTimeout(() => { this.forget(name); action(); }, delay);
  }

  // One message of a drag is under way at a time, and only the latest waits behind it. The last goes at once.
  report(message) {
    this.waiting = message;
    if (this.timers.report && !message.done) return;
    this.waiting = null;
    this.model.send(message);
    this.later("report", 1000, () => this.reportWaiting());
  }

  reportWaiting() {
    if (this.waiting) this.report(this.waiting);
  }

  async receive() {
    const backdrop = this.model.get("backdrop");
    if (!backdrop.table) return;
    const table = await inflate(backdrop.table);
    if (backdrop !== this.model.get("backdrop")) return;
    const moving = this.timers.view || this.gestures.current || this.sent?.some((edge, i) => edge !== backdrop.extent[i]);
    if (!moving || backdrop.key !== this.backdrop?.key || backdrop.reset) this.view = backdrop.extent;
    this.backdrop = { ...backdrop, table };
    this.scratch.lines.clear();
    this.paint();
  }

  paint() {
    this.frame ??= requestAnimationFrame(() => { this.frame = null; this.draw(); });
  }

  draw(ratio = window.devicePixelRatio) {
    const { scene } = this, { clientWidth: width, clientHeight: height } = this.canvas;
    if (!width || !height) return;
    const size = [Math.round(width * ratio), Math.round(height * ratio)];
    if (this.canvas.width !== size[0] || this.canvas.height !== size[1]) [this.canvas.width, this.canvas.height] = size;
    const context = this.canvas.getContext("2d", { alpha: false }), style = getComputedStyle(this.el);
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.fillStyle = style.backgroundColor;
    context.fillRect(0, 0, width, height);
    this.tiles = [];
    if (!scene.maps?.length || scene.key !== this.backdrop?.key) return;
    if (this.enlargedAmong !== `${scene.panel} ${scene.maps.length}`) this.enlarged = null;
    const maps = this.enlarged === null ? scene.maps : [scene.maps[this.enlarged]];
    const legend = new Legend(scene.bars.filter(({ layer }) => maps.some((map) => map.layer === layer)), scene.keys, width);
    const { tiles, below } = arrange(maps.length, scene.paired && maps.length > 1, this.backdrop, width, height - legend.height);
    this.tiles = tiles.map((place, i) => new Tile(place, maps[i], this.enlarged ?? i, this));
    const { box, pulled } = this.gestures.current ?? {};
    for (const tile of this.tiles) {
      context.save();
      context.translate(tile.x, tile.y);
      tile.draw(context, { opacities: scene.lines, ratio, ink: style.color, roomy: height > 850 });
      drawMarks(context, tile, pulled);
      if (box) {
        const [x0, y0] = tile.pixel(box[0], box[2]), [x1, y1] = tile.pixel(box[1], box[3]);
        Object.assign(context, { strokeStyle: CHOSEN, lineWidth: 2 }).strokeRect(x0, y0, x1 - x0, y1 - y0);
      }
      context.restore();
    }
    legend.draw(context, this.tiles, below, style.color);
    this.describe(maps);
  }

  // For screen readers, the browser's own gestures, tests and the kernel.
  describe(maps) {
    const { scene, canvas, view } = this, same = (extent) => view.every((edge, i) => edge === extent[i]);
    canvas.ariaLabel = maps.map((map) => map.title).join("; ");
    // A finger scrolls the page unless it has something to do on the map.
    canvas.style.touchAction = same(this.backdrop.home) && !scene.boxes && !maps.some((map) => map.marks.length) ? "pan-y" : "none";
    this.buttons.at(-1).hidden = scene.maps.length < 2;
    const tiles = this.tiles.map(({ x, y, w, h }) => [x, y, w, h]), waiting = scene.maps.filter((map) => map.waiting).length;
    Object.assign(canvas.dataset, { waiting, tile: tiles[0], tiles: JSON.stringify(tiles), sharp: same(this.backdrop.extent), view });
    const wanted = Math.round(this.tiles[0].w * window.devicePixelRatio);
    if (wanted !== this.wanted) this.later("width", 150, () => this.model.send({ event: "width", pixels: (this.wanted = wanted) }));
  }

  // Shows that map alone, or all again if it is alone already.
  enlarge(index) {
    this.enlarged = index === this.enlarged ? null : index;
    this.enlargedAmong = `${this.scene.panel} ${this.scene.maps.length}`;
    this.paint();
  }

  enlargeNext() {
    const next = (this.enlarged ?? -1) + 1;
    this.enlarge(next < this.scene.maps.length ? next : null);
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

  scaled(view, factor, about) {
    const { home } = this.backdrop, least = (home[1] - home[0]) / DEEPEST_ZOOM / (view[1] - view[0]);
    return view.map((edge, i) => about[i >> 1] + (edge - about[i >> 1]) * Math.max(factor, least));
  }

  zoom(factor, about = this.view && this.centre) {
    if (this.backdrop) this.move(this.scaled(this.view, factor, about));
  }

  pan(dx, dy) {
    this.move(this.view.map((edge, i) => edge + (i < 2 ? dx : dy)));
  }

  photograph(ratio) {
    this.draw(ratio);
    const taken = new Promise((resolve) => this.canvas.toBlob(resolve));
    this.paint();
    return taken;
  }

  async save(name) {
    if (!this.tiles.length) return;
    const href = URL.createObjectURL(await this.photograph(2));
    element("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  async sendFrame() {
    const number = this.model.get("wanted_frame");
    if (!this.el.clientWidth) return;
    const blob = await this.photograph(Math.min(WIDEST_FRAME / this.el.clientWidth, window.devicePixelRatio));
    this.model.send({ event: "frame", number }, undefined, [await blob.arrayBuffer()]);
  }
}

export default {
  render({ model, el }) {
    const canvas = new Canvas(model, el), paint = () => canvas.paint();
    model.on("change:backdrop", () => canvas.receive());
    model.on("change:scene", paint);
    const announce = () => { canvas.canvas.ariaBusy = model.get("busy"); };
    model.on("change:busy", announce);
    announce();
    model.on("change:wanted_frame", () => canvas.sendFrame());
    model.on("msg:custom", ({ save }) => (save ? canvas.save(save) : canvas.later("report", 30, () => canvas.reportWaiting())));
    const resized = new ResizeObserver(paint), themed = new MutationObserver(() => canvas.later("theme", 300, paint));
    resized.observe(el);
    themed.observe(document.body, { attributes: true });
    const listening = new AbortController();
    keepFocus(el, listening.signal);
    endAtCurrentRange(el, listening.signal);
    refuseTypedNumbers(el, model, listening.signal);
    canvas.receive();
    return () => { listening.abort(); resized.disconnect(); themed.disconnect(); };
  },
};
