// The edges that the user has marked, and the overrides file that says so.

let marks = {}; // by position: "withdraw", "restore", or the hypothesis to pin

const markLine = (k, mark) =>
  typeof mark === "number" ? `pin ${edges.numbers[k]}:${mark}` : `${mark} ${edges.numbers[k]}`;
const markText = (k) => (k in marks ? ` (to ${markLine(k, marks[k]).split(" ")[0]})` : "");
const overridesFile = () =>
  Object.entries(marks)
    .map(([k, mark]) => `${markLine(k, mark)}\n`)
    .join("");

/** It sets that mark, or takes it away again. */
function markButton(k, mark) {
  const made = button({ withdraw: "Withdraw", restore: "Restore" }[mark] ?? "Pin", () => {
    if (marks[k] === mark) delete marks[k];
    else marks[k] = mark;
    change({});
  });
  made.dataset.mark = made.ariaDescription = markLine(k, mark);
  return made;
}

function showMarks() {
  const file = overridesFile();
  for (const toggle of document.querySelectorAll("[data-mark]"))
    toggle.ariaPressed = file.split("\n").includes(toggle.dataset.mark);
  byId("marks").textContent = file;
  byId("marks-card").hidden = !file;
}

function setUpMarks() {
  byId("command").textContent = data.command;
  byId("download").onclick = () => {
    const href = `data:text/plain,${encodeURIComponent(overridesFile())}`;
    Object.assign(element("a"), { href, download: "overrides.txt" }).click();
  };
  byId("clear").onclick = () => {
    marks = {};
    change({});
  };
}
