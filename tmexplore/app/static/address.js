// The view lives after the # of the address, which a reload keeps and no server or proxy is sent.

const LOOPBACK = ["127.0.0.1", "localhost", "[::1]"];

function add(parent, tag, options = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), options));
}

function remarks(url, upload) {
  return [
    url.searchParams.has("token")
      ? "It holds the token: whoever has it can use this server, and run code with its owner's rights."
      : "It holds no token. If the server asks for one, open the server's own address first.",
    LOOPBACK.includes(url.hostname) && "It works on this machine only. For others, start tmexplore with --host.",
    upload && `It gives access to your upload ${upload}, for a day or until the server ends.`,
  ].filter(Boolean);
}

function showLink(el, { link, upload }) {
  const dialog = add(el, "dialog", { className: "tmx-code tmx-link", onclose: () => dialog.remove() });
  const heading = add(dialog, "p");
  const text = add(dialog, "textarea", { readOnly: true, spellcheck: false, ariaLabel: "Link", title: "A link to this view" });
  const label = add(dialog, "label");
  const withToken = add(label, "input", { type: "checkbox", checked: true });
  label.append(" Include the token");
  const notes = add(dialog, "div");
  add(dialog, "button", { textContent: "Close", title: "Close (Esc)", className: "jupyter-button", onclick: () => dialog.close() });

  withToken.onchange = async () => {
    const url = new URL(location.href);
    label.hidden = !url.searchParams.has("token");
    if (!withToken.checked) url.searchParams.delete("token");
    url.hash = link;
    text.value = url.href;
    text.select();
    notes.replaceChildren();
    for (const textContent of remarks(url, upload)) add(notes, "p", { textContent });
    heading.textContent = "This link opens the same view.";
    // The clipboard is closed to pages that are not served securely; the selection can still be copied.
    const copied = await navigator.clipboard?.writeText(url.href).then(() => true, () => false);
    if (copied) heading.textContent = "This link opens the same view. It is on your clipboard.";
  };
  dialog.showModal();
  withToken.onchange();
}

function render({ model, el }) {
  el.classList.add("tmx-transfer");
  add(el, "button", {
    className: "lm-Widget jupyter-widgets jupyter-button widget-button",
    textContent: "Link",
    title: "Copy a link that opens this view",
    onclick: () => model.send({ event: "wanted" }),
  });
  model.on("msg:custom", (message) => {
    if ("link" in message) showLink(el, message);
    else history.replaceState(history.state, "", `${location.pathname}${location.search}#${message.view}`);
  });
  // A link pasted into this tab changes only the part after the #, for which browsers load nothing.
  const reload = () => location.reload();
  addEventListener("hashchange", reload);
  model.send({ event: "opened", view: location.hash.slice(1) });
  return () => removeEventListener("hashchange", reload);
}

export default { render };
