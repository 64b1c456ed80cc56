// The name, the tasks, the help, the Export menu and the theme.

const PURPOSE = "Learn from a few maps of climate or weather, and simulate new ones.";
const HELP = {
  "The path": [
    ["Data", "Choose an example, or open your own NetCDF, GRIB or CSV file."],
    ["Order", "The locations are ordered from coarse to fine."],
    ["Fit", "The model, a Bayesian transport map, learns each location from its earlier neighbours."],
    ["Simulate", "Draw new fields: freely, or given large scales, gaps, observations or a warming."],
    ["Compare", "See how it does against PCA and other methods."],
    ["Diagnose", "Find out what the draws are good for, and what not."],
  ],
  Words: [
    ["Field", "One map of values, such as one year's temperature."],
    ["Draw", "A field that the model makes up."],
    ["Held out", "Real fields that the model has not seen, kept for testing it."],
    ["Score", "How unlikely the model finds real fields. Lower is better."],
  ],
  "On a map": [
    ["Zoom", "Wheel or pinch, or the keys + − 0."],
    ["Pan", "Drag, or the arrow keys. Shift-drag where dragging selects."],
    ["Enlarge", "Double-click a map, or the key E."],
  ],
};

function showHelp(el) {
  showDialog(el, "tmx-help", (dialog) => {
    add(dialog, "h2", { textContent: PURPOSE, tabIndex: -1, autofocus: true });
    for (const [textContent, lines] of Object.entries(HELP)) {
      add(dialog, "h3", { textContent });
      const list = add(dialog, "dl");
      for (const [term, meaning] of lines) {
        add(list, "dt", { textContent: term });
        add(list, "dd", { textContent: meaning });
      }
    }
  });
}

function showCode(el, value) {
  let heading, text;
  showDialog(el, "tmx-code", (dialog) => {
    heading = add(dialog, "p");
    text = add(dialog, "textarea", { value, readOnly: true, spellcheck: false, ariaLabel: "Python code" });
  });
  selectAndCopy(text, heading, "This reproduces what is on the screen.");
}

function saveFile(pieces, download) {
  const href = URL.createObjectURL(new Blob(pieces));
  Object.assign(document.createElement("a"), { href, download }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

function twoLines(parent, title, detail, options) {
  const button = add(parent, "button", options);
  add(button, "b", { textContent: title });
  add(button, "span", { textContent: detail });
}

function addTasks(model, el, bar) {
  const onclick = () => { model.set("shows_tasks", !model.get("shows_tasks")); model.save_changes(); };
  const toggle = add(bar, "button", { textContent: "Tasks", title: "Things to try, each on an example", onclick });
  const cards = add(el, "nav", { className: "tmx-tasks", ariaLabel: "Tasks" });
  model.get("tasks").forEach(({ title, promise }, task) => twoLines(cards, title, promise, { onclick: () => model.send({ task }) }));
  const follow = () => { cards.hidden = !(toggle.ariaExpanded = model.get("shows_tasks")); };
  model.on("change:shows_tasks", follow);
  follow();
}

function addBack(model, bar) {
  const button = add(bar, "button", { className: "tmx-back", title: "Return to your data and your fit", onclick: () => model.send({ back: true }) });
  const follow = () => Object.assign(button, { hidden: !model.get("earlier"), textContent: `Back to ${model.get("earlier")}` });
  model.on("change:earlier", follow);
  follow();
}

function addExports(model, el, bar, signal) {
  const holder = add(bar, "div", { className: "tmx-export" });
  const toggle = add(holder, "button", { textContent: "Export", title: "Take results with you", onclick: () => show(menu.hidden) });
  const menu = add(holder, "div", { className: "tmx-menu" });
  const show = (shown) => { menu.hidden = !(toggle.ariaExpanded = shown); };
  // Only the view that asked takes the answer: a notebook may show the explorer twice.
  let pieces = null;

  function list() {
    menu.replaceChildren();
    for (const { label, hint, enabled } of model.get("entries")) {
      const onclick = () => { show(false); toggle.focus(); pieces = []; model.send({ export: label }); };
      twoLines(menu, label, hint, { disabled: !enabled, onclick });
    }
  }

  model.on("msg:custom", ({ code, name }, buffers) => {
    if (!pieces) return;
    pieces.push(...buffers);
    if (code) showCode(el, code);
    if (name) saveFile(pieces, name);
    if (code || name) pieces = null;
  });
  model.on("change:entries", list);
  holder.onkeydown = ({ key }) => { if (key === "Escape") { show(false); toggle.focus(); } };
  for (const name of ["pointerdown", "focusin"]) document.addEventListener(name, ({ target }) => holder.contains(target) || show(false), { signal });
  list();
  show(false);
}

// Until the switch is used, a page follows the system and a notebook follows Jupyter.
function addTheme(model, bar, signal) {
  const { dataset } = document.body, system = matchMedia("(prefers-color-scheme: dark)"), wanted = model.get("theme");
  const follow = () => {
    const theme = sessionStorage.tmxTheme ?? (wanted !== "system" ? wanted : system.matches ? "dark" : "light");
    if (wanted) dataset.tmxTheme = theme;
  };
  const onclick = () => {
    const isDark = dataset.tmxTheme ? dataset.tmxTheme === "dark" : dataset.jpThemeLight === "false";
    sessionStorage.tmxTheme = dataset.tmxTheme = isDark ? "light" : "dark";
  };
  const title = "Switch between light and dark";
  add(bar, "button", { className: "tmx-theme", title, ariaLabel: title, onclick });
  system.addEventListener("change", follow, { signal });
  follow();
}

function render({ model, el }) {
  el.classList.add("tmx-top");
  const bar = add(el, "header"), listening = new AbortController();
  add(bar, "h1", { textContent: "tmexplore" });
  add(bar, "p", { textContent: PURPOSE });
  addBack(model, bar);
  addTasks(model, el, bar);
  add(bar, "button", { textContent: "Help", title: "What this is, and how to use it", onclick: () => showHelp(el) });
  addExports(model, el, bar, listening.signal);
  addTheme(model, bar, listening.signal);
  return () => listening.abort();
}

export default { render };
