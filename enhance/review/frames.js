"use strict";
// A frame shows a picture's original left of a divider, and its result or a preview right of it.

const byId = (id) => document.getElementById(id);

function makeElement(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// One object for each listed file. `pictures` has its embedded thumbnails, and `state` is null
// unless the file can be given a choice.
const entries = [...document.querySelectorAll(".entry")].map((element) => ({
  element,
  name: element.querySelector("h3").textContent,
  state: JSON.parse(element.dataset.state ?? "null"),
  pictures: Object.fromEntries(
    [...element.querySelectorAll(".pictures img")].map((image) => [image.dataset.of, image.src]),
  ),
}));

// The picture that a choice gives. `source` is missing if the page has no preview of it.
function pictureOf(entry, choice) {
  const { pictures, state } = entry;
  if (choice === "original") return { source: pictures.before, isOriginal: true };
  if (!state || choice === state.madeBy) {
    const isOriginal = entry.element.matches("[data-kinds~=alone]");
    return { source: isOriginal ? pictures.before : pictures.after, isOriginal, isResult: true };
  }
  // A choice that `state.idle` lists, and that has no preview, gives the default's result.
  if (state.idle.includes(choice) && !(choice in pictures)) return pictureOf(entry, "default");
  const isOriginal = pictures[choice] === "";
  return { source: isOriginal ? pictures.before : pictures[choice], isOriginal };
}

function newFrame() {
  return byId("frame").content.firstElementChild.cloneNode(true);
}

// Show two images in a frame. Without `right` there is nothing to compare, and so no divider.
function fillFrame(frame, left, right, label) {
  const [before, after] = frame.querySelectorAll("img");
  for (const [image, source] of [[before, left], [after, right]]) {
    if (source && image.getAttribute("src") !== source) image.src = source;
    image.hidden = !source;
  }
  frame.classList.toggle("pair", Boolean(left && right));
  frame.querySelector("b.right").textContent = label;
}

// Calls `onDrag` while a pointer drags sideways, and `onClick` if it is released without a drag.
function followPointer(frame, onDrag, onClick) {
  const MIN_DRAG = 8; // pixels
  let start = null;
  let isDragging = false;
  frame.addEventListener("pointerdown", (event) => {
    start = event.button ? null : event;
    isDragging = false;
  });
  frame.addEventListener("pointermove", (event) => {
    if (!start || !event.buttons) return;
    const across = Math.abs(event.clientX - start.clientX);
    const down = Math.abs(event.clientY - start.clientY);
    // A finger that goes more down than across is about to scroll.
    const distance = event.pointerType === "mouse" ? across + down : across - 2 * down;
    if (!isDragging && distance >= MIN_DRAG) {
      isDragging = true;
      frame.setPointerCapture(event.pointerId);
    }
    if (isDragging) onDrag(event);
  });
  frame.addEventListener("click", () => isDragging || onClick());
}

// How far across an element the pointer is, from 0 to 100.
function percentAcross(element, event) {
  const box = element.getBoundingClientRect();
  return Math.min(Math.max((100 * (event.clientX - box.left)) / box.width, 0), 100);
}
