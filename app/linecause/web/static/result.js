// Choosing a column, by pointer or keyboard, and showing its evidence.

const panel = document.querySelector("[data-evidence]");
const content = panel.querySelector("[aria-live]");
const map = document.querySelector("[data-map]");
const where = document.querySelector("#where");
let latest = null;

// The map is one stop for the Tab key; the arrow keys move within it.
function makeTabStop(tile) {
  map.querySelector('[tabindex="0"]')?.setAttribute("tabindex", "-1");
  tile.tabIndex = 0;
}

function mark(address) {
  where.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
  where.querySelector("[aria-current]")?.removeAttribute("aria-current");
  const place = where.querySelector(`[data-cell="${address}"]`);
  const inMap = map?.contains(place);
  place.setAttribute(inMap ? "aria-selected" : "aria-current", "true");
  if (map) makeTabStop(inMap ? place : map.querySelector("[data-cell]"));
}

async function show(address) {
  latest = address;
  mark(address);
  history.replaceState(null, "", `?cell=${address}`);
  content.ariaBusy = "true";
  const reply = await fetch(`${panel.dataset.evidence}/${address}`).catch(() => null);
  if (reply?.status === 401) return location.reload();
  const markup = reply?.ok ? await reply.text() : null;
  if (address !== latest) return;
  if (markup === null) content.textContent = "The evidence did not load. Choose the column again.";
  else content.innerHTML = markup;
  content.ariaBusy = "false";
  panel.classList.add("called");
}

document.addEventListener("click", async (event) => {
  const source = event.target.closest("[data-cell]");
  if (!source || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  where.open = true;
  await show(source.dataset.cell);
  const fromMap = where.contains(source);
  if (!fromMap) panel.focus({ preventScroll: true });
  // The panel stays in sight beside its map; from anywhere else the page must move to it.
  const beside = fromMap && getComputedStyle(panel).position === "sticky";
  (beside ? source : panel).scrollIntoView({ block: "nearest" });
});

const dismiss = () => panel.classList.remove("called");
panel.querySelector(".close").addEventListener("click", dismiss);
document.addEventListener("keydown", (event) => event.key === "Escape" && dismiss());

function neighbour(tile, key) {
  const choosable = (cell) => cell.dataset.cell && cell.offsetParent;
  const row = [...tile.parentElement.cells].filter(choosable);
  const column = [...map.tBodies[0].rows].map((r) => r.cells[tile.cellIndex]).filter(choosable);
  return {
    ArrowLeft: row[row.indexOf(tile) - 1],
    ArrowRight: row[row.indexOf(tile) + 1],
    ArrowUp: column[column.indexOf(tile) - 1],
    ArrowDown: column[column.indexOf(tile) + 1],
    Home: row.at(0),
    End: row.at(-1),
  }[key];
}

map?.addEventListener("keydown", (event) => {
  if (event.altKey || !/^(Arrow.*|Home|End|Enter| )$/.test(event.key)) return;
  event.preventDefault();
  if (event.key === "Enter" || event.key === " ") return event.target.click();
  const next = neighbour(event.target, event.key) ?? event.target;
  makeTabStop(next);
  next.focus();
});

document.querySelector("[data-only-named]")?.addEventListener("change", (event) => {
  map.classList.toggle("only-named", event.target.checked);
  if (!map.querySelector('[tabindex="0"]').offsetParent) {
    makeTabStop(map.querySelector("tr.named [data-cell]"));
  }
});

if (panel.dataset.shown) mark(panel.dataset.shown);
else if (map) makeTabStop(map.querySelector(".cause") ?? map.querySelector("[data-cell]"));
