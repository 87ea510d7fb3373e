// Sorts a table by the column whose title is chosen. The rows for the whole stay on top.
const byName = new Intl.Collator(undefined, { numeric: true }).compare;

function numberIn(text) {
  const nudge = { "<": -1e-9, ">": 1e-9 }[text[0]] ?? 0;
  return Number(text.replace(/[<>,*\s]/g, "")) + nudge;
}

function sortBy(title) {
  const sign = title.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of title.parentElement.cells) other.removeAttribute("aria-sort");
  title.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const body = title.closest("table").tBodies[0];
  const rows = Array.from(body.rows).filter((row) => row.cells[0].textContent !== "all");
  const text = (row) => row.cells[title.cellIndex].textContent;
  const known = rows.filter((row) => text(row) !== "–");
  const areNumbers = known.every((row) => !Number.isNaN(numberIn(text(row))));
  const compare = areNumbers ? (first, second) => numberIn(first) - numberIn(second) : byName;
  known.sort((first, second) => sign * compare(text(first), text(second)));
  body.append(...known, ...rows.filter((row) => text(row) === "–"));
}

for (const title of document.querySelectorAll(".scroll th")) {
  title.tabIndex = 0;
  title.addEventListener("click", () => sortBy(title));
  title.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(title));
}
