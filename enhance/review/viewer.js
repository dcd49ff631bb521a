// The large view of one picture: its full-size files if they load, and else the embedded thumbnails.

const viewer = byId("viewer");
const stage = byId("stage");
const largeFrame = stage.appendChild(newFrame());
const missing = new Set(); // URLs of full-size files that did not load
let viewed = null;
let neighbours = []; // the entries that the filter showed when the view was opened
let isGoingBack = false; // true from closing the viewer until history.back() has taken effect

largeFrame.removeAttribute("tabindex");
largeFrame.removeAttribute("role");

const isViewable = (entry) => entry.pictures.before || entry.state;
const isZoomed = () => viewer.classList.contains("zoomed");

function openViewer(entry) {
  neighbours = entries.filter((each) => !each.element.hidden && isViewable(each));
  viewer.showModal();
  view(entry);
  if (!isGoingBack) enterHistory();
}

// The view has an entry in the browser's history, so that Back closes it.
function enterHistory() {
  if (history.state?.isViewing) return;
  history.scrollRestoration = "manual"; // Back must stay at the picture that was viewed last.
  history.pushState({ isViewing: true }, "");
  history.scrollRestoration = "auto";
}

function view(entry) {
  viewed = entry;
  const place = neighbours.indexOf(entry);
  byId("viewed").textContent = entry.name;
  byId("place").value = `${place + 1} of ${neighbours.length}`;
  byId("previous").disabled = place === 0;
  byId("next").disabled = place === neighbours.length - 1;
  byId("viewer-choices").replaceChildren(...(entry.state ? [choiceButtons(entry, true)] : []));
  // If the focused button is gone or disabled, key presses would no longer reach the viewer.
  if (!viewer.querySelector(":focus:enabled")) stage.focus();
  refreshViewer();
}

function step(by) {
  const entry = neighbours[neighbours.indexOf(viewed) + by];
  if (entry) view(entry);
}

// The URL ends in the page's date, so that the browser does not show an earlier run's cached file.
function fullSizeUrl(side) {
  const address = viewed.state?.[side] && `${viewed.state[side]}?${Date.parse(document.lastModified)}`;
  return address && !missing.has(address) ? address : undefined;
}

function refreshViewer() {
  if (!viewer.open) return;
  const choice = chosen(viewed);
  const { source, isOriginal, isResult } = pictureOf(viewed, choice);
  const left = fullSizeUrl("before") ?? viewed.pictures.before;
  const right = isOriginal ? undefined : (isResult && fullSizeUrl("after")) || source;
  fillFrame(largeFrame, left, right, choice === null ? "After" : labelOf(choice));

  let note = "";
  if (!isOriginal && !right) note = "No preview; the next run shows this choice.";
  else if (right && !isResult) note = "The preview is made from a small copy.";
  else if ([left, right].some((each) => each?.startsWith("data:"))) note = "Shown from a small copy.";
  const finding = viewed.element.querySelector(".finding").textContent;
  byId("about").textContent = [finding, note].filter(Boolean).join(". ");
  byId("divider").disabled = !largeFrame.matches(".pair");
  if (viewed.state) markChosen(byId("viewer-choices"), viewed);
  layOut();
}

// The width and height, in pixels, that hold both pictures.
function naturalSize() {
  const images = [...largeFrame.querySelectorAll("img:not([hidden])")];
  return ["naturalWidth", "naturalHeight"].map((side) => Math.max(0, ...images.map((image) => image[side])));
}

// At 100 % the frame has the larger picture's size, and the divider stays put in the window. The
// style keeps the frame as large as the stage, so that a small picture does not shrink.
function layOut() {
  const [width, height] = naturalSize().map((pixels) => (isZoomed() ? `${pixels / devicePixelRatio}px` : ""));
  Object.assign(largeFrame.style, { width, height });
  const start = stage.getBoundingClientRect().left - largeFrame.getBoundingClientRect().left;
  largeFrame.style.setProperty("--at", `${start + (stage.clientWidth * byId("divider").value) / 100}px`);
}

function centreOf(element) {
  const { x, y, width, height } = element.getBoundingClientRect();
  return { x: x + width / 2, y: y + height / 2 };
}

function shownScale() {
  const [width, height] = naturalSize();
  return Math.min(largeFrame.clientWidth / width, largeFrame.clientHeight / height);
}

// Toggle the 100 % view, keeping the part of the picture at the window's point `x`, `y` in place.
function zoom({ x, y } = centreOf(stage)) {
  const [from, scale] = [centreOf(largeFrame), shownScale()];
  byId("zoom").ariaPressed = viewer.classList.toggle("zoomed");
  layOut();
  const [to, growth] = [centreOf(largeFrame), shownScale() / scale];
  stage.scrollBy(to.x + (x - from.x) * growth - x, to.y + (y - from.y) * growth - y);
}

// Arrow keys pan a picture that overflows the window, and else go to the previous or next picture.
function followArrow(across, down) {
  const PAN = 1 / 8; // the share of the window that one key press pans
  const overflows = stage.scrollWidth > stage.clientWidth || stage.scrollHeight > stage.clientHeight;
  if (isZoomed() && overflows) stage.scrollBy(across * PAN * stage.clientWidth, down * PAN * stage.clientHeight);
  else if (across) step(across);
}

for (const image of largeFrame.querySelectorAll("img")) {
  image.loading = "eager";
  image.addEventListener("load", layOut);
  image.addEventListener("error", () => {
    missing.add(image.getAttribute("src"));
    refreshViewer();
  });
}
followPointer(
  largeFrame,
  (event) => {
    if (!isZoomed()) byId("divider").value = percentAcross(stage, event);
    else if (event.pointerType === "mouse") stage.scrollBy(-event.movementX, -event.movementY);
    layOut();
  },
  () => {},
);
largeFrame.addEventListener("dblclick", zoom);
stage.addEventListener("scroll", layOut);
window.addEventListener("resize", layOut);
byId("divider").addEventListener("input", layOut);
byId("previous").addEventListener("click", () => step(-1));
byId("next").addEventListener("click", () => step(1));
byId("zoom").addEventListener("click", () => zoom());
byId("close").addEventListener("click", () => viewer.close());
viewer.addEventListener("close", () => {
  if (viewer.open) return; // The close event is asynchronous, so the viewer may be open again.
  focusNear(viewed);
  if (!history.state?.isViewing || isGoingBack) return;
  isGoingBack = true;
  history.back();
});
window.addEventListener("popstate", () => {
  if (isGoingBack && viewer.open) enterHistory();
  else viewer.close();
  isGoingBack = false;
  setTimeout(() => (history.scrollRestoration = "auto"));
});
viewer.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.altKey || event.metaKey) return;
  const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
  const by = { PageUp: -1, PageDown: 1 }[event.key];
  if (arrow && event.target !== byId("divider")) followArrow(...arrow);
  else if (by) step(by);
  else if (event.key.toLowerCase() === "z") zoom();
  else return;
  event.preventDefault();
});
