// Files to and from the kernel, in pieces that are well below any limit on a message's size.

const PIECE = 2 ** 21;

function button(model, el, onclick) {
  const className = "lm-Widget jupyter-widgets jupyter-button widget-button";
  const options = { className, textContent: model.get("description"), title: model.get("hint"), onclick };
  el.classList.add("tmx-transfer");
  return el.appendChild(Object.assign(document.createElement("button"), options));
}

function upload(model, el) {
  const input = el.appendChild(Object.assign(document.createElement("input"), { type: "file", hidden: true }));
  const shown = button(model, el, () => input.click());
  let file = null;
  input.onchange = () => {
    [file] = input.files;
    if (file) model.send({ event: "begin", name: file.name, size: file.size });
    input.value = "";
  };
  model.on("msg:custom", async ({ from }) => {
    if (!file) return;
    if (from === null) {
      file = null;
      shown.textContent = model.get("description");
      return;
    }
    shown.textContent = `${Math.floor((100 * from) / (file.size || 1))}%`;
    model.send({ event: "piece" }, undefined, [await file.slice(from, from + PIECE).arrayBuffer()]);
  });
}

function download(model, el) {
  let pieces = null;
  button(model, el, () => { pieces = []; model.send({ event: "wanted" }); });
  model.on("msg:custom", (message, buffers) => {
    if (!pieces) return;
    pieces.push(...buffers);
    if (!message.name) return;
    const href = URL.createObjectURL(new Blob(pieces));
    Object.assign(document.createElement("a"), { href, download: message.name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
    pieces = null;
  });
}

function code(model, el) {
  const dialog = el.appendChild(Object.assign(document.createElement("dialog"), { className: "tmx-code" }));
  const add = (tag, options) => dialog.appendChild(Object.assign(document.createElement(tag), options));
  const heading = add("p", {});
  const text = add("textarea", { readOnly: true, spellcheck: false, ariaLabel: "Python code", title: "Python that reproduces the screen" });
  add("button", { textContent: "Close", title: "Close (Esc)", className: "jupyter-button", onclick: () => dialog.close() });
  let asked = false;
  button(model, el, () => { asked = true; model.send({ event: "wanted" }); });
  model.on("msg:custom", async (message) => {
    if (!asked) return;
    asked = false;
    text.value = message.code;
    heading.textContent = "This reproduces what is on the screen.";
    dialog.showModal();
    text.select();
    // The clipboard is closed to pages that are not served securely; the selection can still be copied.
    await navigator.clipboard?.writeText(message.code).then(() => (heading.textContent += " It is on your clipboard."), () => {});
  });
}

export default { render: ({ model, el }) => ({ upload, download, code })[model.get("role")](model, el) };
