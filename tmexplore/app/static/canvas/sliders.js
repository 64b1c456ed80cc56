// noUiSlider's Home and End go to the ends that a slider had when it was made, although its range changes with the data.

function endAtCurrentRange(el, signal) {
  document.addEventListener("keydown", (event) => {
    const side = { Home: -1, End: 1 }[event.key], handle = event.target;
    if (!side || !handle.matches?.(".noUi-handle") || !el.closest(".tmx-screen")?.contains(handle)) return;
    const slider = handle.closest(".noUi-target").noUiSlider;
    if (!slider || Array.isArray(slider.get())) return;
    event.preventDefault();
    event.stopPropagation();
    const { range, step } = slider.options;
    const end = side > 0 ? range.max : range.min;
    // A widget sends its first change at once and merges those that follow, so the kernel sees no value but this.
    slider.set(end);
    // The last step is a key's, since only the slider's own handler tells the widget that the choice is final.
    slider.set(end - side * step);
    handle.dispatchEvent(new KeyboardEvent("keydown", { key: side > 0 ? "ArrowRight" : "ArrowLeft", cancelable: true }));
  }, { capture: true, signal });
}

// A slider would silently move a number that is typed into its readout to the nearest end, and drop its decimals.

function refuseTypedNumbers(el, model, signal) {
  const check = (event) => {
    const readout = event.target;
    if (event.type === "keydown" && event.key !== "Enter") return;
    if (!readout.matches?.(".widget-readout") || !el.closest(".tmx-screen")?.contains(readout)) return;
    const widget = readout.closest(".widget-slider"), slider = widget?.querySelector(".noUi-target")?.noUiSlider;
    if (!slider || slider.options.step !== 1 || Array.isArray(slider.get())) return;
    const typed = readout.textContent.trim(), number = Number(typed.replace("−", "-")), { min, max } = slider.options.range;
    if (!typed || (Number.isInteger(number) && number >= min && number <= max)) return;
    // The widget's own handler comes next, and finds the value that it had.
    readout.textContent = Math.round(slider.get());
    model.send({ event: "refused", label: widget.querySelector("label").textContent, typed: number || typed, min, max });
  };
  for (const type of ["keydown", "blur"]) document.addEventListener(type, check, { capture: true, signal });
}
