"use strict";

// The slider takes the keys. The whole picture takes the pointer, as phones drag only by a thumb.
for (const frame of document.querySelectorAll(".pair")) {
  const slider = frame.querySelector("input");
  const divide = (percent) => {
    slider.value = percent;
    slider.setAttribute("aria-valuetext", `${slider.value}% before`);
    frame.style.setProperty("--at", `${percent}%`);
  };
  const follow = (event) => {
    const box = frame.getBoundingClientRect();
    divide(Math.min(Math.max((100 * (event.clientX - box.left)) / box.width, 0), 100));
  };
  slider.addEventListener("input", () => divide(slider.value));
  frame.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    frame.setPointerCapture(event.pointerId);
    if (event.pointerType === "mouse") follow(event); // A finger may be about to scroll.
  });
  frame.addEventListener("pointermove", (event) => {
    if (frame.hasPointerCapture(event.pointerId)) follow(event);
  });
  frame.addEventListener("click", (event) => {
    if (event.target === slider) return;
    follow(event);
    slider.focus({ preventScroll: true });
  });
}

const form = document.getElementById("filter");
if (form) {
  const folded = (text) => text.normalize("NFC").toLowerCase();
  const entries = [...document.querySelectorAll(".entry")].map((element) => ({
    element,
    kinds: element.dataset.kinds.split(" "),
    text: folded(
      [...element.querySelectorAll("h3, p:not(.output), .output bdi")]
        .map((part) => part.textContent)
        .join(" "),
    ),
  }));
  const filter = () => {
    const kind = form.elements.kind.value;
    const terms = folded(form.elements.query.value).split(/\s+/).filter(Boolean);
    const narrowed = Boolean(kind || terms.length);
    let shown = 0;
    for (const { element, kinds, text } of entries) {
      const wanted = (!kind || kinds.includes(kind)) && terms.every((term) => text.includes(term));
      element.hidden = !wanted;
      shown += wanted;
    }
    for (const section of document.querySelectorAll("section")) {
      section.hidden = narrowed && !section.querySelector(".entry:not([hidden])");
    }
    form.elements.shown.value = narrowed ? `${shown} of ${entries.length} listed` : "";
    document.getElementById("none").hidden = shown > 0;
  };
  form.addEventListener("input", filter);
  form.addEventListener("submit", (event) => event.preventDefault());
  form.hidden = false;
}
