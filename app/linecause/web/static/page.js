// What every page needs: local times, a second thought before deleting, and live progress.

const LOCAL_TIME = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
for (const time of document.querySelectorAll("time[datetime]")) {
  time.title = time.textContent;
  time.textContent = LOCAL_TIME.format(new Date(time.dateTime));
}

// A link to a folded section unfolds it, which not every browser does by itself.
function unfold(hash) {
  const target = document.getElementById(hash.slice(1));
  let fold = target?.closest("details");
  if (!fold) return;
  for (; fold; fold = fold.parentElement.closest("details")) fold.open = true;
  target.scrollIntoView();
}
unfold(location.hash);
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href*='#']:not([data-cell])");
  if (link?.pathname === location.pathname) unfold(link.hash);
});

document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

// One request at a time, however many fits are watched, to stay far below a key's rate cap.
async function watch(meters) {
  for (let turn = 0; ; turn++) {
    await new Promise((wake) => setTimeout(wake, Math.min(150 + 20 * turn, 1500)));
    const meter = meters[turn % meters.length];
    const words = meter.querySelector("[role=status]");
    const reply = await fetch(meter.dataset.progress).catch(() => null);
    if (!reply || reply.status === 429 || reply.status >= 500) {
      words.textContent = "The service is not answering. The fit is kept; trying again.";
      continue;
    }
    // Any other refusal means signed out or deleted, and the page itself explains both.
    const fit = reply.ok ? await reply.json() : { ended: true };
    if (fit.ended) return location.reload();
    meter.querySelector("progress").value = fit.progress;
    if (words.textContent !== fit.words) words.textContent = fit.words;
  }
}

const meters = [...document.querySelectorAll("[data-progress]")];
if (meters.length) watch(meters);
