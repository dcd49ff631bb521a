// The user's choices that no run has applied yet, and the file in which they are saved.
//
// Each is stored on its own, under the pattern of its file or folder. So all tabs share them, and
// a choice outlives its card.

const setup = JSON.parse(byId("saving")?.dataset.setup ?? "null");
const choices = setup?.choices ?? [];
const choiceNamed = (name) => choices.find((choice) => choice.name === name);
const labelOf = (name) => choiceNamed(name)?.label ?? "Your rule";
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const choosable = entries.filter((entry) => entry.state);

const PREFIX = `enhance ${setup?.rules}\n`;
const pending = new Map(); // by pattern: { choice, rule, time, stamps }

// `actions` are for Undo, the latest last. `download` is the last one saved, as { stamp, isStale },
// until a run applies it.
let journal = { actions: [], download: null };
const JOURNAL = `enhance-journal ${setup?.rules}`;
const MOST_UNDONE = 500_000; // characters of `actions`; a browser stores about 5 million in all

function load() {
  try {
    const stored = Object.entries(localStorage).filter(([key]) => key.startsWith(PREFIX));
    pending.clear();
    for (const [key, value] of stored) pending.set(key.slice(PREFIX.length), JSON.parse(value));
    journal = JSON.parse(localStorage.getItem(JOURNAL)) ?? journal;
  } catch {
    // A browser may forbid storage. Choices then last until the page is left.
  }
}

function persist(key, value) {
  try {
    if (value) localStorage.setItem(key, JSON.stringify(value));
    else localStorage.removeItem(key);
  } catch {
    // Without storage, the value still stands in `pending` or `journal`.
  }
}

function store(pattern, item) {
  if (item) pending.set(pattern, item);
  else pending.delete(pattern);
  persist(PREFIX + pattern, item);
}

function finishChange() {
  const { actions, download } = journal;
  if (download) download.isStale = true;
  while (actions.length > 1 && JSON.stringify(actions).length > MOST_UNDONE) actions.shift();
  persist(JOURNAL, journal);
  refresh();
}

const unanchored = (pattern) => pattern.replace(/^\//, "");
const isFolder = (pattern) => pattern === "*" || pattern.endsWith("/");
const holds = (folder, pattern) => folder === "*" || unanchored(pattern).startsWith(unanchored(folder));

// A pattern of one step needs a leading slash, or it would match that name at any depth.
function folderOf(pattern) {
  const steps = unanchored(pattern).split("/").slice(0, -1);
  return steps.length ? `${steps.length === 1 ? "/" : ""}${steps.join("/")}/` : "*";
}

// What a picture gets if it has no pending choice of its own: the latest for a folder above it.
function inherited({ state }) {
  let latest = null;
  for (const [pattern, item] of pending) {
    if (isFolder(pattern) && holds(pattern, state.pattern) && !(latest?.time > item.time)) latest = item;
  }
  return latest?.choice ?? state.inForce;
}

function chosen(entry) {
  return entry.state && (pending.get(entry.state.pattern)?.choice ?? inherited(entry));
}

// A choice that would change nothing is offered only while the picture has it.
function isOffered(entry, name) {
  return !entry.state.idle?.includes(name) || name === entry.state.inForce || name === chosen(entry);
}

function newItem(name) {
  return { choice: name, rule: choiceNamed(name).rule, time: Date.now(), stamps: [] };
}

// What the user has chosen, applied or not, by the picture's pattern. Default counts where it
// overrules another choice.
function choicesMade() {
  const files = [...pending].filter(([pattern]) => !isFolder(pattern));
  const all = new Map(files.map(([pattern, item]) => [pattern, item.choice]));
  for (const entry of choosable) {
    const name = chosen(entry);
    if (name === "default" && inherited(entry) === "default") all.delete(entry.state.pattern);
    else all.set(entry.state.pattern, name);
  }
  return all;
}

// The end of a sentence on giving `name` to the patterns that `isCovered` accepts.
function replacing(name, isCovered, all = choicesMade()) {
  let count = 0;
  for (const [pattern, choice] of all) count += choice !== name && isCovered(pattern);
  return count ? `, replacing ${counted(count, "choice")}` : "";
}

function among(list) {
  const patterns = new Set(list.map((entry) => entry.state.pattern));
  return (pattern) => patterns.has(pattern);
}

// `changes` are pairs of a pattern and its new item, or null to forget it. `list` has the pictures
// that they affect, and `notice` tells the user of a change to many.
function act(changes, list, notice) {
  journal.actions.push({
    items: changes.map(([pattern]) => [pattern, pending.get(pattern)]),
    names: list.map((entry) => [entry.state.pattern, chosen(entry)]),
    notice,
    stamps: [],
  });
  for (const change of changes) store(...change);
  finishChange();
}

function choose(list, name, notice) {
  const differing = list.filter((entry) => chosen(entry) !== name);
  const changes = differing.map((entry) => {
    // A choice that was saved may be in the rules by now, so its opposite must be saved too.
    const isSaved = journal.download || pending.get(entry.state.pattern)?.stamps.length;
    return [entry.state.pattern, name === inherited(entry) && !isSaved ? null : newItem(name)];
  });
  if (changes.length) act(changes, differing, notice);
}

function chooseForAll(list, name) {
  const pictures = counted(list.length, "picture");
  choose(list, name, `Gave ${labelOf(name)} to ${pictures}${replacing(name, among(list))}.`);
}

function chooseForFolder(entry) {
  const folder = folderOf(entry.state.pattern);
  const name = chosen(entry);
  const isWithin = (pattern) => holds(folder, pattern);
  const list = choosable.filter((each) => isWithin(each.state.pattern));
  const dropped = [...pending.keys()].filter((pattern) => pattern !== folder && isWithin(pattern));
  const pictures = `${counted(list.length, "picture")} in the folder and its subfolders`;
  const notice = `Gave ${labelOf(name)} to ${pictures}${replacing(name, isWithin)}.`;
  act([...dropped.map((pattern) => [pattern, null]), [folder, newItem(name)]], list, notice);
}

function undo() {
  const action = journal.actions.pop();
  if (!action) return;
  for (const change of action.items) store(...change);
  // A saved action may be in the rules by now, so each picture's earlier choice must be saved too.
  // An item without a rule only takes the page's rule out, which brings back one written by hand.
  const takenBack = () => ({ choice: "", rule: null, time: Date.now(), stamps: [] });
  for (const [pattern, item] of action.stamps.length ? action.items : []) {
    if (isFolder(pattern) && !item) store(pattern, takenBack());
  }
  for (const [pattern, name] of action.stamps.length ? action.names : []) {
    store(pattern, choiceNamed(name) ? newItem(name) : takenBack());
  }
  finishChange();
}

// Rules for the pending choices. The last rule wins, so folders come first, the oldest first.
function asRules(stamp) {
  const ruled = [...pending].filter(([, item]) => item.rule !== null);
  const folders = ruled.filter(([pattern]) => isFolder(pattern));
  const groups = folders.sort((a, b) => a[1].time - b[1].time).map(([p, item]) => [item.rule, [p]]);
  const files = new Map();
  for (const [pattern, { rule }] of ruled) {
    if (!isFolder(pattern)) files.set(rule, [...(files.get(rule) ?? []), pattern]);
  }
  // JSON's strings are TOML's too, but for DEL.
  const line = (pattern) => `    ${JSON.stringify(pattern).replaceAll("\x7f", "\\u007f")},\n`;
  const rules = [...groups, ...files].map(
    ([rule, patterns]) => `\n[[rule]]\nfiles = [\n${patterns.sort().map(line).join("")}]\n${rule}`,
  );
  const takenBack = [...pending].filter(([, item]) => item.rule === null);
  const notes = takenBack.map(([pattern]) => `# Taken back: ${line(pattern).trimStart()}`);
  return `# Saved from the review page at ${stamp}\n${notes.join("")}${rules.join("")}`;
}

function save() {
  const stamp = new Date().toISOString();
  for (const [pattern, item] of pending) store(pattern, { ...item, stamps: [...item.stamps, stamp] });
  for (const action of journal.actions) action.stamps.push(stamp);
  journal.download = { stamp, isStale: false };
  persist(JOURNAL, journal);
  const file = new Blob([asRules(stamp)], { type: "application/toml" });
  made("a", { href: URL.createObjectURL(file), download: setup.download }).click();
}

// The rules file names the last download that it took in.
function forgetApplied() {
  const isApplied = ({ stamps }) => stamps.includes(setup.stamp);
  for (const [pattern, item] of pending) if (isApplied(item)) store(pattern, null);
  journal.actions = journal.actions.filter((action) => !isApplied(action));
  if (journal.download?.stamp === setup.stamp && !pending.size) journal.download = null;
  persist(JOURNAL, journal);
}

// A button for each choice, and one that gives the picture's choice to its whole folder.
function choiceButtons(entry, hasThumbnails) {
  const buttons = choices.map(({ name, key, label, meaning }) => {
    const { source } = pictureOf(entry, name);
    const button = made("button", { type: "button", value: name, title: meaning });
    if (hasThumbnails && source) button.append(made("img", { src: source, alt: "" }));
    button.append(made("span", {}, made("kbd", {}, key), ` ${label}`));
    button.addEventListener("click", () => choose([entry], name));
    return button;
  });
  const folder = made("button", { type: "button", className: "folder" });
  folder.title = "Give this choice to every picture in the folder, and in the folders within it.";
  folder.addEventListener("click", () => chooseForFolder(entry));
  return made("div", { className: "choices", role: "group", ariaLabel: "Choose" }, ...buttons, folder);
}

function markChosen(group, entry, all = choicesMade()) {
  const name = chosen(entry);
  for (const button of group.querySelectorAll("button[value]")) {
    button.ariaPressed = button.value === name;
    button.hidden = !isOffered(entry, button.value);
  }
  const button = group.querySelector(".folder");
  const folder = folderOf(entry.state.pattern);
  button.disabled = !choiceNamed(name);
  const loss = button.disabled ? "" : replacing(name, (pattern) => holds(folder, pattern), all);
  button.textContent = `Same for folder${loss}`;
}
