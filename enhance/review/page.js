// The list: its cards, its filter, its keys, and the bar that saves.

function addFrame(entry) {
  const frame = (entry.frame = newFrame());
  let percent = 50;
  const divide = (to) => frame.style.setProperty("--at", `${(percent = Math.min(Math.max(to, 0), 100))}%`);
  frame.ariaLabel = `Open ${entry.name}`;
  followPointer(frame, (event) => divide(percentAcross(frame, event)), () => openViewer(entry));
  frame.addEventListener("keydown", (event) => {
    const by = { ArrowLeft: -5, ArrowRight: 5 }[event.key];
    if (event.altKey || event.metaKey || !(by || event.key === "Enter")) return;
    event.preventDefault();
    if (by) divide(percent + by);
    else openViewer(entry);
  });
  entry.element.prepend(frame);
  if (!entry.state) return;
  entry.buttons = choiceButtons(entry, false);
  // Tab skips a card's choice buttons: they have shortcut keys, and Tab reaches them in the viewer.
  for (const button of entry.buttons.children) button.tabIndex = -1;
  frame.after(entry.buttons);
}

function addOpener(entry) {
  entry.opener = makeElement("button", { type: "button", className: "open" });
  entry.opener.addEventListener("click", () => openViewer(entry));
  entry.element.querySelector("header").append(entry.opener);
}

function show(entry) {
  const choice = chosen(entry);
  if (choice === entry.shown) return;
  entry.shown = choice;
  const isChosen = choice !== null && choice !== "default";
  entry.element.classList.toggle("chosen", isChosen);
  if (entry.opener) entry.opener.textContent = isChosen ? labelOf(choice) : "Open";
  if (!entry.frame) return;
  const { source, isOriginal } = pictureOf(entry, choice);
  let label = isChosen ? labelOf(choice) : isOriginal ? "" : "After";
  if (!source) label += ": no preview";
  fillFrame(entry.frame, entry.pictures.before, isOriginal ? undefined : source, label);
}

const listed = () => choosable.filter((entry) => !entry.element.hidden);

function refresh() {
  const focused = entries.find((entry) => entry.element.contains(document.activeElement));
  for (const entry of entries) show(entry);
  if (byId("filter")) filter();
  if (focused?.element.hidden) focusNear(focused);
  refreshViewer();
  if (setup) refreshChoices();
}

// Focus a picture, or its nearest neighbour if the filter has hidden it.
function focusNear(entry) {
  const index = entries.indexOf(entry);
  const nearest = [...entries.slice(index), ...entries.slice(0, index).reverse()];
  const found = nearest.find((each) => !each.element.hidden && isViewable(each));
  (found?.frame ?? found?.opener)?.focus();
}

function refreshChoices() {
  const all = choicesMade();
  for (const entry of choosable) if (entry.buttons) markChosen(entry.buttons, entry, all);
  byId("give-all").textContent = `Give to all shown${replacedNote(byId("for-all").value, isAmong(listed()), all)}`;

  const count = document.querySelectorAll(".entry.chosen").length;
  const unapplied = pending.size ? `, ${counted(pending.size, "change")} to apply` : "";
  byId("actions").querySelector("output").value = counted(count, "choice") + unapplied;
  byId("notice").textContent = journal.actions.at(-1)?.notice ?? "";
  byId("undo").disabled = !journal.actions.length;

  const isStale = Boolean(journal.download?.isStale);
  byId("stale").hidden = !isStale;
  byId("steps").hidden ||= isStale;
  byId("save").textContent = isStale ? "Save again" : "Save rules";
  byId("save").disabled = !pending.size && !isStale;
}

// Accents and letter case do not count, so that "cafe" finds "Café".
const folded = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();

function filter() {
  const kind = document.querySelector("#filter [aria-pressed=true]").value;
  const terms = folded(byId("query").value).split(/\s+/).filter(Boolean);
  let shown = 0;
  for (const entry of entries) {
    const { element } = entry;
    const parts = element.querySelectorAll("h3, .caption > p:not(.output), .output bdi");
    entry.words ??= folded([...parts].map((part) => part.textContent).join(" "));
    const isOfKind = !kind || element.matches(`[data-kinds~=${kind}], .${kind}`);
    element.hidden = !(isOfKind && terms.every((term) => entry.words.includes(term)));
    shown += !element.hidden;
  }
  const isNarrowed = Boolean(kind || terms.length);
  for (const section of document.querySelectorAll("section")) {
    section.hidden = isNarrowed && !section.querySelector(".entry:not([hidden])");
  }
  byId("shown").value = isNarrowed ? `${shown} of ${entries.length} listed` : "";
  byId("none").hidden = shown > 0;
}

function setUpFilter(form) {
  const buttons = form.querySelectorAll("button");
  for (const button of buttons) {
    button.addEventListener("click", () => {
      for (const each of buttons) each.ariaPressed = each === button;
      refresh();
    });
  }
  form.addEventListener("input", refresh);
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    focusNear(entries[0]);
  });
  form.hidden = false;
}

// A shortcut key applies to the picture under the pointer if the mouse was used last, and else to
// the focused picture, if that is in sight. Keys that are typed into a field are not shortcuts.
function setUpKeys() {
  let pointer = null;
  let isPointing = false;
  const point = (event) => {
    pointer = { x: event.clientX, y: event.clientY };
    isPointing = true;
  };
  document.addEventListener("pointermove", point);
  document.addEventListener("wheel", point, { passive: true });
  document.addEventListener("focusin", (event) => (isPointing &&= !event.target.matches(":focus-visible")));

  const target = () => {
    if (viewer.open) return viewed;
    const start = isPointing ? document.elementFromPoint(pointer.x, pointer.y) : document.activeElement;
    const element = start?.closest(".entry");
    const box = element?.getBoundingClientRect();
    const top = byId("filter").getBoundingClientRect().bottom;
    const isInSight = box && box.bottom > top && box.top < byId("saving").getBoundingClientRect().top;
    return isInSight && entries.find((entry) => entry.element === element);
  };
  document.addEventListener("keydown", (event) => {
    if (event.altKey || event.target.matches("#query, select")) return;
    const key = event.key.toUpperCase();
    if (event.ctrlKey || event.metaKey) return key === "Z" && undo();
    const choice = choices.find((each) => each.key === key);
    const entry = choice && target();
    if (entry?.state && isOffered(entry, choice.name)) choose([entry], choice.name);
  });
}

function setUpSaving() {
  byId("save").addEventListener("click", () => {
    save();
    byId("steps").hidden = false;
    refresh();
  });
  byId("close-steps").addEventListener("click", () => (byId("steps").hidden = true));
  byId("undo").addEventListener("click", undo);
  byId("for-all").addEventListener("change", refresh);
  byId("give-all").addEventListener("click", () => chooseForAll(listed(), byId("for-all").value));
  let timer; // Another tab sends one event for each changed picture, so they are handled together.
  window.addEventListener("storage", () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      load();
      refresh();
    });
  });
  load();
  forgetApplied();
  byId("saving").hidden = byId("legend").hidden = !choosable.length && !pending.size;
}

for (const entry of entries) {
  if (entry.pictures.before) addFrame(entry);
  else if (entry.state) addOpener(entry);
}
if (byId("filter")) setUpFilter(byId("filter"));
if (setup) {
  setUpSaving();
  setUpKeys();
}
document.body.classList.add("scripted");
refresh();
