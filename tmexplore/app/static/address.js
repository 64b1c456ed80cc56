// The view lives after the # of the address, which a reload keeps and no server or proxy is sent.

const LOOPBACK = ["127.0.0.1", "localhost", "[::1]"];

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
  let write;
  showDialog(el, "tmx-link", (dialog) => {
    const heading = add(dialog, "p"), text = add(dialog, "textarea", { readOnly: true, spellcheck: false, ariaLabel: "Link" });
    const label = add(dialog, "label"), withToken = add(label, "input", { type: "checkbox", checked: true });
    label.append(" Include the token");
    const notes = add(dialog, "div");
    write = withToken.onchange = () => {
      const url = new URL(location.href);
      label.hidden = !url.searchParams.has("token");
      if (!withToken.checked) url.searchParams.delete("token");
      url.hash = link;
      text.value = url.href;
      notes.replaceChildren();
      for (const textContent of remarks(url, upload)) add(notes, "p", { textContent });
      selectAndCopy(text, heading, "This link opens the same view.");
    };
  });
  write();
}

// Other data get an entry of their own in the history, so that Back returns to the data before.
function writeAddress(view) {
  const data = (text) => text.split("&").filter((part) => part.startsWith("data.")).join();
  const before = data(location.hash.slice(1)), method = before && before !== data(view) ? "pushState" : "replaceState";
  history[method](history.state, "", `${location.pathname}${location.search}#${view}`);
}

// Without its kernel the page would look alive and do nothing.
function watchKernel(kernel, el) {
  const textContent = "The page has lost its server, so the controls do nothing. If it has ended, start it again and open the address that it prints.";
  const notice = add(el, "p", { className: "tmx-lost", role: "alert", hidden: true, textContent });
  const follow = () => { notice.hidden = kernel.connectionStatus === "connected" && !/dead|restarting/.test(kernel.status); };
  kernel?.connectionStatusChanged.connect(follow);
  kernel?.statusChanged.connect(() => notice.hidden && follow());
}

function render({ model, el }) {
  el.classList.add("tmx-address");
  model.on("msg:custom", (message) => {
    if ("link" in message) showLink(el, message);
    else writeAddress(message.view);
  });
  watchKernel(model.widget_manager.kernel, el);
  // A link pasted into this tab changes only the part after the #, for which browsers load nothing.
  const reload = () => location.reload();
  addEventListener("hashchange", reload);
  model.send({ event: "opened", view: location.hash.slice(1) });
  return () => removeEventListener("hashchange", reload);
}

export default { render };
