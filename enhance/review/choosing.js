// Choices become rules. Each is remembered under its run and file, so that it outlives a reload and
// later pages, but not a new result for that picture.
const saving = document.getElementById("saving");
if (saving) {
  const cards = [...document.querySelectorAll(".entry[data-pattern]")];
  const chosen = (card) => card.querySelector(".choices :checked");
  const stored = (card, value) => {
    const key = `enhance ${card.dataset.run} ${card.dataset.file}`;
    try {
      if (value === undefined) return localStorage.getItem(key);
      return value ? localStorage.setItem(key, value) : localStorage.removeItem(key);
    } catch {
      return null; // A browser may forbid storage. Choices then last until the page is left.
    }
  };

  const display = (card) => {
    const input = chosen(card);
    card.querySelector(".frame .thumb")?.remove();
    card.classList.toggle("overruled", Boolean(input.dataset.rule));
    if (input.dataset.rule) {
      card.querySelector(".frame > img:last-of-type").after(input.nextElementSibling.cloneNode(true));
    }
  };
  const count = () => {
    const number = document.querySelectorAll(".overruled").length;
    saving.querySelector("output").value = `${number} ${number === 1 ? "choice" : "choices"}`;
  };
  const choose = (card) => {
    stored(card, chosen(card).dataset.rule ? chosen(card).value : "");
    display(card);
    count();
  };

  for (const card of cards) {
    const [before, after] = card.querySelectorAll(".frame img");
    for (const thumb of card.querySelectorAll(".thumb:empty")) {
      for (const [source, share] of [[before, 1], [after, Number(thumb.dataset.mix)]]) {
        if (!share) continue;
        const layer = thumb.appendChild(source.cloneNode());
        layer.alt = "";
        layer.style.opacity = share;
      }
    }
    const wanted = stored(card);
    for (const input of card.querySelectorAll(".choices input")) {
      input.checked = input.value === wanted || (input.defaultChecked && !wanted);
    }
    if (!chosen(card)) card.querySelector(".choices [checked]").checked = true;
    card.querySelector(".choices").addEventListener("change", () => choose(card));
    display(card);
  }

  // A digit chooses for the picture under the pointer, if that moved last, or else for the focused one.
  let pointed = false;
  document.addEventListener("pointermove", () => (pointed = true));
  document.addEventListener("focusin", () => (pointed = false));
  document.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.altKey || event.metaKey || event.target.type === "search") return;
    const card = (pointed && document.querySelector(".entry:hover")) || event.target.closest(".entry");
    const input = /^[1-9]$/.test(event.key) && card?.querySelectorAll(".choices input")[event.key - 1];
    if (!input) return;
    input.click();
    input.focus({ preventScroll: true });
  });

  saving.querySelector("button").addEventListener("click", () => {
    const files = new Map();
    for (const card of cards) {
      const { rule } = chosen(card).dataset;
      if (rule) files.set(rule, [...(files.get(rule) ?? []), card.dataset.pattern]);
    }
    const rules = [...files].map(
      ([rule, patterns]) => `[[rule]]\nfiles = [\n${patterns.map((p) => `    ${p},\n`).join("")}]\n${rule}`,
    );
    const text = [JSON.parse(saving.dataset.earlier).trimEnd(), ...rules].filter(Boolean).join("\n\n");
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([`${text}\n`], { type: "application/toml" }));
    link.download = saving.dataset.name;
    link.click();
    document.getElementById("steps").hidden = false;
  });
  count();
  saving.hidden = false;
  document.body.classList.add("choosing");
}
