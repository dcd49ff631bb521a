// The user's choices that no run has applied yet, and the file in which they are saved.
//
// Each choice has its own key in localStorage, made from the pattern of its file or folder. So all
// tabs share the choices, and a choice survives when a later page has no card for its picture.

const setup = JSON.parse(byId("saving")?.dataset.setup ?? "null");
const choices = setup?.choices ?? [];
const choiceNamed = (name) => choices.find((choice) => choice.name === name);
const labelOf = (name) => choiceNamed(name)?.label ?? "Your rule";
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const choosable = entries.filter((entry) => entry.state);

const PREFIX = `enhance ${setup?.rules}\n`;
const pending = new Map(); // unapplied choices by file pattern: { choice, rule, time, stamps }

// `actions` is the stack for Undo. `download` describes the last saved file, as { stamp, isStale },
// until a run applies that file. A stamp is the time of a save.
let journal = { actions: [], download: null };
const JOURNAL = `enhance-journal ${setup?.rules}`;
const MAX_UNDO_LENGTH = 500_000; // characters of `actions`; a browser stores about 5 million in all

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
  while (actions.length > 1 && JSON.stringify(actions).length > MAX_UNDO_LENGTH) actions.shift();
  persist(JOURNAL, journal);
  refresh();
}

const unanchored = (pattern) => pattern.replace(/^\//, "");
const isFolder = (pattern) => pattern === "*" || pattern.endsWith("/");
const folderHolds = (folder, pattern) => folder === "*" || unanchored(pattern).startsWith(unanchored(folder));

// The pattern of a file's folder. A top-level folder needs a leading slash, as a bare name would
// match at any depth.
function folderOf(pattern) {
  const steps = unanchored(pattern).split("/").slice(0, -1);
  return steps.length ? `${steps.length === 1 ? "/" : ""}${steps.join("/")}/` : "*";
}

// A picture with no pending choice of its own gets the latest choice for a folder above it, or
// else the choice that the rules give it.
function inherited({ state }) {
  let latest = null;
  for (const [pattern, item] of pending) {
    if (isFolder(pattern) && folderHolds(pattern, state.pattern) && !(latest?.time > item.time)) latest = item;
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

// What the user has chosen, applied or not, by the picture's pattern. "Default" is included
// only where it overrules a rule or a folder's choice.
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

// The words ", replacing 3 choices", for giving choice `name` to all that `isCovered` accepts.
function replacedNote(name, isCovered, all = choicesMade()) {
  let count = 0;
  for (const [pattern, choice] of all) count += choice !== name && isCovered(pattern);
  return count ? `, replacing ${counted(count, "choice")}` : "";
}

function isAmong(list) {
  const patterns = new Set(list.map((entry) => entry.state.pattern));
  return (pattern) => patterns.has(pattern);
}

// `changes` are pairs of a pattern and its new item, or null to forget it. `list` has the affected
// pictures, and `notice` is the message shown for a change to many pictures.
function applyChanges(changes, list, notice) {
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
    // A saved choice may be in the rules file by now, so going back needs a rule of its own.
    const isSaved = journal.download || pending.get(entry.state.pattern)?.stamps.length;
    return [entry.state.pattern, name === inherited(entry) && !isSaved ? null : newItem(name)];
  });
  if (changes.length) applyChanges(changes, differing, notice);
}

function chooseForAll(list, name) {
  const pictures = counted(list.length, "picture");
  choose(list, name, `Gave ${labelOf(name)} to ${pictures}${replacedNote(name, isAmong(list))}.`);
}

function chooseForFolder(entry) {
  const folder = folderOf(entry.state.pattern);
  const name = chosen(entry);
  const isWithin = (pattern) => folderHolds(folder, pattern);
  const list = choosable.filter((each) => isWithin(each.state.pattern));
  const dropped = [...pending.keys()].filter((pattern) => pattern !== folder && isWithin(pattern));
  const pictures = `${counted(list.length, "picture")} in the folder and its subfolders`;
  const notice = `Gave ${labelOf(name)} to ${pictures}${replacedNote(name, isWithin)}.`;
  applyChanges([...dropped.map((pattern) => [pattern, null]), [folder, newItem(name)]], list, notice);
}

function undo() {
  const action = journal.actions.pop();
  if (!action) return;
  for (const change of action.items) store(...change);
  // A saved action may be in the rules by now, so each picture's earlier choice must be saved too.
  // An item with `rule: null` only removes the page's rule, so a hand-written rule applies again.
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
  // A JSON string is a valid TOML string, except that TOML needs the DEL character escaped.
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
  makeElement("a", { href: URL.createObjectURL(file), download: setup.download }).click();
}

// Drop the choices that a run has applied. `setup.stamp` names the last download that it merged.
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
    const button = makeElement("button", { type: "button", value: name, title: meaning });
    if (hasThumbnails && source) button.append(makeElement("img", { src: source, alt: "" }));
    button.append(makeElement("span", {}, makeElement("kbd", {}, key), ` ${label}`));
    button.addEventListener("click", () => choose([entry], name));
    return button;
  });
  const folder = makeElement("button", { type: "button", className: "folder" });
  folder.title = "Give this choice to every picture in the folder, and in the folders within it.";
  folder.addEventListener("click", () => chooseForFolder(entry));
  return makeElement("div", { className: "choices", role: "group", ariaLabel: "Choose" }, ...buttons, folder);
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
  const loss = button.disabled ? "" : replacedNote(name, (pattern) => folderHolds(folder, pattern), all);
  button.textContent = `Same for folder${loss}`;
}
