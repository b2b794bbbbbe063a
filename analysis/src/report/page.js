// Filters the rows of the report's access matrix by text and by column.

const search = /** @type {HTMLInputElement} */ (document.getElementById("search"));
const caller = /** @type {HTMLSelectElement} */ (document.getElementById("caller"));
const shown = /** @type {HTMLOutputElement} */ (document.getElementById("shown"));
const rows = /** @type {HTMLTableRowElement[]} */ ([...document.querySelectorAll("#matrix tbody tr")]);

/**
 * Whether a caller with the chosen surface or grant may be allowed. The first column is `anyone`,
 * which includes every caller.
 * @param {HTMLTableRowElement} row
 * @returns {boolean}
 */
function isOpen(row) {
  const cells = row.querySelectorAll(".cell");
  return caller.value === "" || [0, Number(caller.value)].some((column) => cells[column].hasChildNodes());
}

/** @returns {void} */
function filter() {
  const words = search.value.toLowerCase().split(/\s+/);
  for (const row of rows) {
    const text = (row.textContent ?? "").toLowerCase();
    row.hidden = !(isOpen(row) && words.every((word) => text.includes(word)));
  }
  shown.value = `${rows.filter((row) => !row.hidden).length} of ${rows.length}`;
}

search.addEventListener("input", filter);
caller.addEventListener("change", filter);
filter();
