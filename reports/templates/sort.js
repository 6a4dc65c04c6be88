// A click on a heading sorts by its column. Cells without a value stay last either way.
const words = new Intl.Collator("en", { numeric: true });

function keyOf(cell, numeric) {
  if (!numeric) return cell.textContent.trim() || null;
  const value = Number(cell.dataset.order?.replace("inf", "Infinity"));
  return Number.isNaN(value) ? null : value;
}

document.addEventListener("click", (event) => {
  const heading = event.target.closest("th");
  if (!heading) return;
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const numeric = heading.classList.contains("number");
  const body = heading.closest("table").tBodies[0];
  const rows = [...body.rows].map((row) => [keyOf(row.cells[heading.cellIndex], numeric), row]);
  rows.sort(([a], [b]) => {
    if (a === null || b === null) return (a === null) - (b === null);
    return sign * (numeric ? (a > b) - (a < b) : words.compare(a, b));
  });
  body.append(...rows.map(([, row]) => row));
});
