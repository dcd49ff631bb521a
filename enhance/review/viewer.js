// The large view of one picture: its real files where they are there, and else the embedded ones.

const viewer = byId("viewer");
const stage = byId("stage");
const largeFrame = stage.appendChild(newFrame());
const missing = new Set(); // real files that did not load
let viewed = null;
let neighbours = []; // what the filter showed when the view was opened

largeFrame.removeAttribute("tabindex");
largeFrame.removeAttribute("role");

const isViewable = (entry) => entry.pictures.before || entry.state;
const isZoomed = () => viewer.classList.contains("zoomed");

function openViewer(entry) {
  neighbours = entries.filter((each) => !each.element.hidden && isViewable(each));
  viewer.showModal();
  view(entry);
}

function view(entry) {
  viewed = entry;
  const place = neighbours.indexOf(entry);
  byId("viewed").textContent = entry.name;
  byId("place").value = `${place + 1} of ${neighbours.length}`;
  byId("previous").disabled = place === 0;
  byId("next").disabled = place === neighbours.length - 1;
  byId("viewer-choices").replaceChildren(...(entry.state ? [choiceButtons(entry, true)] : []));
  // A button that is gone or disabled would take the keys with it.
  if (!viewer.querySelector(":focus:enabled")) stage.focus();
  refreshViewer();
}

function step(by) {
  const entry = neighbours[neighbours.indexOf(viewed) + by];
  if (entry) view(entry);
}

// The page's time follows the address, so that a browser does not show an earlier run's file.
function realFile(side) {
  const address = viewed.state?.[side] && `${viewed.state[side]}?${Date.parse(document.lastModified)}`;
  return address && !missing.has(address) ? address : undefined;
}

function refreshViewer() {
  if (!viewer.open) return;
  const choice = chosen(viewed);
  const { source, isOriginal, isResult } = pictureOf(viewed, choice);
  const left = realFile("before") ?? viewed.pictures.before;
  const right = isOriginal ? undefined : (isResult && realFile("after")) || source;
  fill(largeFrame, left, right, choice === null ? "After" : labelOf(choice));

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

// At 100 % the frame has the larger picture's size, and the divider stays put in the window.
function layOut() {
  const images = [...largeFrame.querySelectorAll("img:not([hidden])")];
  const [largest] = images.sort((a, b) => b.naturalWidth - a.naturalWidth);
  for (const [side, pixels] of [["width", largest?.naturalWidth], ["height", largest?.naturalHeight]]) {
    largeFrame.style[side] = isZoomed() && pixels ? `${pixels / devicePixelRatio}px` : "";
  }
  const start = stage.getBoundingClientRect().left - largeFrame.getBoundingClientRect().left;
  largeFrame.style.setProperty("--at", `${start + (stage.clientWidth * byId("divider").value) / 100}px`);
}

function zoom() {
  byId("zoom").ariaPressed = viewer.classList.toggle("zoomed");
  layOut();
  stage.scrollTo((stage.scrollWidth - stage.clientWidth) / 2, (stage.scrollHeight - stage.clientHeight) / 2);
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
byId("zoom").addEventListener("click", zoom);
byId("close").addEventListener("click", () => viewer.close());
viewer.addEventListener("close", () => viewed.element.querySelector("[tabindex='0'], .open").focus());
viewer.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.altKey || event.metaKey) return;
  const by = event.target !== byId("divider") && { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (by) step(by);
  else if (event.key.toLowerCase() === "z") zoom();
  else return;
  event.preventDefault();
});
