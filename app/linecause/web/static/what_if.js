// Predicted quality follows the controls. The server redraws; the controls themselves stay put.

const form = document.querySelector("[data-what-if]");
const moved = new URLSearchParams();
let shown = "";
let busy = false;

// One request at a time: a drag fires far more events than a key's rate cap allows.
async function redraw() {
  if (busy || moved.toString() === shown) return;
  busy = true;
  form.ariaBusy = "true";
  shown = moved.toString();
  const reply = await fetch(`${form.dataset.whatIf}?${shown}`).catch(() => null);
  if (reply?.status === 401) return location.reload();
  if (reply?.ok) {
    const drawn = document.createElement("template");
    drawn.innerHTML = await reply.text();
    for (const part of drawn.content.querySelectorAll("[data-live]")) {
      form.querySelector(`[data-live="${part.dataset.live}"]`).replaceChildren(...part.childNodes);
    }
  } else {
    form.querySelector("[role=status]").textContent = "No prediction came. Move a control again.";
  }
  form.ariaBusy = "false";
  await new Promise((wake) => setTimeout(wake, 120));
  busy = false;
  redraw();
}

form.addEventListener("input", ({ target }) => {
  moved.set(target.name, target.value);
  redraw();
});

form.addEventListener("reset", () => {
  for (const name of [...moved.keys()]) moved.delete(name);
  redraw();
});
