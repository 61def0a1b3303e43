// Sorts, filters and pages the table of quantities, and opens a row's plots on a click.
const PAGE = 25;
const byId = (id) => document.getElementById(id);
const body = byId("table").tBodies[0];
const entries = [...body.rows].map((row, index) => ({
  row,
  index,
  cells: [...row.cells].map((cell) => cell.dataset.value ?? cell.textContent.trim()),
}));
const collator = new Intl.Collator("en", { numeric: true });
let limit = PAGE;

function refresh() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const matching = entries.filter(({ row, cells }) =>
    words.every((word) => `${cells[1]} ${cells[2]}`.toLowerCase().includes(word)) &&
    ["", cells[0]].includes(byId("verdict").value) &&
    ["", row.dataset.experiment].includes(byId("experiment").value));
  const shown = matching.slice(0, limit);
  for (const { row } of shown) row.hidden = false;
  body.replaceChildren(...shown.flatMap(({ row, plots }) => (plots ? [row, plots] : [row])));
  byId("shown").textContent = `${shown.length} of ${matching.length} shown; click a row for its plots`;
  byId("more").hidden = shown.length === matching.length;
}

function toggle(entry) {
  entry.row.querySelector("button").setAttribute("aria-expanded", !entry.plots);
  if (entry.plots) {
    entry.plots.remove();
    entry.plots = null;
    return;
  }
  entry.plots = document.createElement("tr");
  const cell = Object.assign(entry.plots.insertCell(), { colSpan: entry.cells.length, className: "whole" });
  const add = (properties) => cell.appendChild(Object.assign(document.createElement("div"), properties));
  drawQuantity(add({ className: "plots" }), entry.index);
  add({ className: "quiet", textContent: entry.row.dataset.note });
  entry.row.after(entry.plots);
}

function sortBy(header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const column = header.cellIndex;
  const compare = "value" in entries[0].row.cells[column].dataset ? (a, b) => a - b : collator.compare;
  entries.sort((a, b) => sign * compare(a.cells[column], b.cells[column]) || a.index - b.index);
  refresh();
}

for (const entry of entries) entry.row.addEventListener("click", () => toggle(entry));
for (const header of byId("table").tHead.rows[0].cells) header.addEventListener("click", () => sortBy(header));
for (const id of ["search", "verdict", "experiment"]) byId(id).addEventListener("input", refresh);
for (const id of ["verdict", "experiment"]) byId(id).addEventListener("change", refresh);
for (const link of document.querySelectorAll("a[data-experiment]")) {
  link.addEventListener("click", () => {
    byId("experiment").value = link.dataset.experiment;
    refresh();
  });
}
byId("more").addEventListener("click", () => {
  limit *= 4;
  refresh();
});
refresh();
if (entries.length) toggle(entries[0]);
