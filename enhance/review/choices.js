// The user's choices that no run has applied yet, and the file in which they are saved.
//
// Each is stored on its own, under the pattern of its file or folder. So all tabs share them, and
// a choice outlives its card.

const setup = JSON.parse(byId("saving")?.dataset.setup ?? "null");
const choices = setup?.choices ?? [];
const labelOf = (name) => choices.find((choice) => choice.name === name)?.label ?? "Your rule";
const choosable = entries.filter((entry) => entry.state);

const PREFIX = `enhance ${setup?.rules}\n`;
const pending = new Map(); // by pattern: { choice, rule, time, stamps }
const undone = []; // for each action, what `pending` held before it

function load() {
  try {
    const stored = Object.entries(localStorage).filter(([key]) => key.startsWith(PREFIX));
    pending.clear();
    for (const [key, value] of stored) pending.set(key.slice(PREFIX.length), JSON.parse(value));
  } catch {
    // A browser may forbid storage. Choices then last until the page is left.
  }
}

function store(pattern, item) {
  if (item) pending.set(pattern, item);
  else pending.delete(pattern);
  try {
    if (item) localStorage.setItem(PREFIX + pattern, JSON.stringify(item));
    else localStorage.removeItem(PREFIX + pattern);
  } catch {
    // Without storage, the choice still stands in `pending`.
  }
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

function newItem(name) {
  const { rule } = choices.find((choice) => choice.name === name);
  return { choice: name, rule, time: Date.now(), stamps: [] };
}

// `changes` are pairs of a pattern and its new item, or null to forget it.
function act(changes) {
  undone.push(changes.map(([pattern]) => [pattern, pending.get(pattern)]));
  for (const change of changes) store(...change);
  refresh();
}

function choose(list, name) {
  act(
    list.map((entry) => {
      const { pattern } = entry.state;
      // A choice that was saved may be in the rules by now, so its opposite must be saved too.
      const isNeedless = name === inherited(entry) && !pending.get(pattern)?.stamps.length;
      return [pattern, isNeedless ? null : newItem(name)];
    }),
  );
}

function chooseForFolder(entry) {
  const folder = folderOf(entry.state.pattern);
  const within = [...pending.keys()].filter((pattern) => pattern !== folder && holds(folder, pattern));
  act([...within.map((pattern) => [pattern, null]), [folder, newItem(chosen(entry))]]);
}

function undo() {
  for (const change of undone.pop() ?? []) store(...change);
  refresh();
}

// Rules for the pending choices. The last rule wins, so folders come first, the oldest first.
function asRules(stamp) {
  const folders = [...pending].filter(([pattern]) => isFolder(pattern));
  const groups = folders.sort((a, b) => a[1].time - b[1].time).map(([p, item]) => [item.rule, [p]]);
  const files = new Map();
  for (const [pattern, { rule }] of pending) {
    if (!isFolder(pattern)) files.set(rule, [...(files.get(rule) ?? []), pattern]);
  }
  // JSON's strings are TOML's too, but for DEL.
  const line = (pattern) => `    ${JSON.stringify(pattern).replaceAll("\x7f", "\\u007f")},\n`;
  const rules = [...groups, ...files].map(
    ([rule, patterns]) => `\n[[rule]]\nfiles = [\n${patterns.sort().map(line).join("")}]\n${rule}`,
  );
  return `# Saved from the review page at ${stamp}\n${rules.join("")}`;
}

function save() {
  const stamp = new Date().toISOString();
  for (const [pattern, item] of pending) store(pattern, { ...item, stamps: [...item.stamps, stamp] });
  const file = new Blob([asRules(stamp)], { type: "application/toml" });
  made("a", { href: URL.createObjectURL(file), download: setup.download }).click();
}

// The rules file names the last download that it took in.
function forgetApplied() {
  for (const [pattern, item] of pending) if (item.stamps.includes(setup.stamp)) store(pattern, null);
}

// A button for each choice, and one that gives the picture's choice to its whole folder.
function choiceButtons(entry, hasThumbnails) {
  const buttons = choices.map(({ name, key, label, meaning }) => {
    const { source, isOriginal } = pictureOf(entry, name);
    const button = made("button", { type: "button", value: name, title: meaning });
    if (hasThumbnails) button.append(source ? made("img", { src: source, alt: "" }) : made("i"));
    button.append(made("span", {}, made("kbd", {}, key), ` ${label}`));
    button.classList.toggle("idle", isOriginal && !["original", "default"].includes(name));
    button.addEventListener("click", () => choose([entry], name));
    return button;
  });
  const folder = made("button", { type: "button", className: "folder" }, "Same for folder");
  folder.title = "Give this choice to every picture in the folder, and in the folders within it.";
  folder.addEventListener("click", () => chooseForFolder(entry));
  return made("div", { className: "choices", role: "group", ariaLabel: "Choose" }, ...buttons, folder);
}

function markChosen(group, entry) {
  const name = chosen(entry);
  for (const button of group.querySelectorAll("button[value]")) button.ariaPressed = button.value === name;
  group.querySelector(".folder").disabled = !name;
}
