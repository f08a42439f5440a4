// Sends the chosen files with the layout controls, and shows how the server read them.

const form = document.querySelector("#upload");
const part = (name, within = document) => within.querySelector(`[data-part="${name}"]`);
const [picker, folderPicker] = document.querySelectorAll("#files, #folder");
const { quality_file: qualityFile, name: datasetName } = form.elements;
// Above this, reading the file again takes long enough that corrections are better sent together.
const QUICK_BYTES = 20e6;
// Choices that no longer apply once another has changed.
const OUTDATES = {
  quality: ["good", "readings"],
  target: ["higher_is"],
  higher_is: ["target"],
  pattern: ["stages"],
  stage: ["stages"],
};
// What a system keeps in a folder: hidden files, the locks of Office, thumbnails.
const OF_THE_SYSTEM = /(^|\/)(\.|~\$|__MACOSX\/|Thumbs\.db$|desktop\.ini$)/i;
let request = null;
// Each with its path, by which files of the same name in two folders are told apart.
let chosen = [];

const bytes = () => chosen.reduce((sum, { file }) => sum + file.size, qualityFile.files[0]?.size ?? 0);
const touched = () => [...form.querySelectorAll('[name="touched"]')];

function say(words, isError = false) {
  part("status").textContent = words;
  part("status").className = isError ? "notice error" : "";
}

function touch(key) {
  for (const mark of touched()) {
    if (mark.value === key || OUTDATES[key]?.includes(mark.value)) mark.remove();
  }
  const mark = Object.assign(document.createElement("input"), { type: "hidden", name: "touched" });
  mark.value = key;
  part("controls").append(mark);
}

// The controls are drawn anew, but what is open, focused or half typed stays so.
function redraw(reply) {
  const focused = document.activeElement;
  const open = [...form.querySelectorAll("details[open]")].map((fold) => fold.id);
  for (const name of ["controls", "preview"]) {
    part(name).replaceChildren(...part(name, reply).childNodes);
  }
  for (const id of open) document.getElementById(id)?.setAttribute("open", "");
  if (focused.isConnected) return;
  const again = document.getElementById(focused.id);
  (again ?? part("preview")).focus({ preventScroll: true });
  if (again && "typing" in focused.dataset) {
    again.value = focused.value;
    touch(again.name);
  }
}

function explain({ status, response }) {
  if (status === 0) return "The service did not answer, or the file has changed since you chose it.";
  if (status === 401) return "You are signed out. Sign in from another tab, then reload this one.";
  if (status < 500 && response.startsWith("{")) return JSON.parse(response).detail;
  const page = new DOMParser().parseFromString(response, "text/html");
  return page.querySelector("[role=alert]")?.textContent ?? "The service failed. Try again.";
}

function setBusy(busy, storing) {
  part("preview").ariaBusy = String(busy);
  // While a file is being stored, a second click or a change must not store it twice.
  form.inert = busy && storing;
  part("again").hidden = true;
}

// XMLHttpRequest, because fetch cannot report the progress of an upload.
function send(button) {
  request?.abort();
  const limit = Number(form.dataset.maxBytes);
  if (bytes() > limit) {
    return say(`This service takes files of up to ${limit.toLocaleString()} bytes in all.`, true);
  }
  const body = new FormData(form, button);
  for (const { file, path } of chosen) body.append("file", file, path);
  const mine = (request = new XMLHttpRequest());
  mine.open("POST", form.action);
  mine.setRequestHeader("X-CSRF-Token", form.dataset.csrf);
  mine.upload.onprogress = ({ loaded, total }) =>
    say(loaded < total ? `Sending: ${Math.floor((100 * loaded) / total)}%` : "Reading the file…");
  mine.onload = mine.onerror = () => {
    if (mine.status === 201) return location.assign(mine.getResponseHeader("Location"));
    setBusy(false);
    part("again").hidden = mine.status === 200;
    if (mine.status !== 200) return say(explain(mine), true);
    const reply = new DOMParser().parseFromString(mine.response, "text/html");
    say(part("status", reply).textContent, "refused" in part("status", reply).dataset);
    redraw(reply);
  };
  setBusy(true, button?.name === "then");
  say("Reading the file…");
  mine.send(body);
}

function title() {
  const [folder, ...others] = new Set(chosen.map(({ path }) => path.match(/^([^/]+)\//)?.[1]));
  if (chosen.length > 1 && folder && !others.length) return folder;
  const names = chosen.slice(0, 3).map(({ file }) => file.name);
  return names.join(", ") + (chosen.length > 3 ? ` and ${chosen.length - 3} more` : "");
}

function begin(found) {
  if (!found.length) return;
  chosen = found.filter(({ path }) => !(path.includes("/") && OF_THE_SYSTEM.test(path)));
  document.querySelector("#start").hidden = true;
  document.querySelector("#reading").hidden = false;
  part("title").textContent = title();
  datasetName.placeholder = title().replace(/\.\w+(?=,|$| and )/g, "");
  part("controls").replaceChildren();
  part("preview").replaceChildren();
  part("title").focus();
  send();
}

for (const input of [picker, folderPicker]) {
  input.addEventListener("change", () => {
    begin([...input.files].map((file) => ({ file, path: file.webkitRelativePath || file.name })));
    input.value = "";
  });
}
document.querySelector("#choose-folder").addEventListener("click", () => folderPicker.click());
document.querySelector("#another").addEventListener("click", () => picker.click());

async function filesUnder(entry) {
  const asked = (method, of) => new Promise((done, failed) => of[method](done, failed));
  if (entry.isFile) return [{ file: await asked("file", entry), path: entry.fullPath.slice(1) }];
  const [reader, found] = [entry.createReader(), []];
  // A folder is listed a hundred entries at a time.
  for (let some; (some = await asked("readEntries", reader)).length; ) {
    for (const each of some) found.push(...(await filesUnder(each)));
  }
  return found;
}

async function dropped({ items }) {
  const found = [...items].filter(({ kind }) => kind === "file").map((item) => {
    const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
    return entry?.isDirectory ? filesUnder(entry) : [{ file, path: file.name }];
  });
  return (await Promise.all(found)).flat();
}

form.addEventListener("input", ({ target }) => {
  if (target.matches("textarea, input:not([type=checkbox], [type=file])")) target.dataset.typing = "";
});

form.addEventListener("change", ({ target }) => {
  if (target === datasetName) return;
  if (target.name === "sheet") touched().forEach((mark) => mark.remove());
  if (target !== qualityFile) touch(target.name);
  if (target.checked && target.closest(".columns")) settleRow(target);
  if (bytes() <= QUICK_BYTES) return send();
  request?.abort();
  setBusy(false);
  part("again").hidden = false;
  say("Changed. Read the file again to see the effect.");
});

// A column has one use, and only one that is used can be a category.
function settleRow(tick) {
  const uses = { candidates: false, covariates: false, outcomes: false, ignore: false };
  const wanted = tick.name === "categorical" ? { ignore: false } : { ...uses, [tick.name]: true };
  for (const mark of touched()) {
    if (form.querySelector(`select[name="${CSS.escape(mark.value)}"]`)?.value === tick.value) mark.remove();
  }
  for (const other of tick.closest("tr").querySelectorAll("input")) {
    if (other.name in wanted && other.checked !== wanted[other.name]) {
      other.checked = wanted[other.name];
      touch(other.name);
    }
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  send(event.submitter);
});

for (const type of ["dragover", "dragleave", "drop"]) {
  document.addEventListener(type, (event) => {
    if (event.target === qualityFile || !event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") dropped(event.dataTransfer).then(begin);
  });
}

// Back from the result may bring this page back as it was left: busy.
addEventListener("pageshow", (event) => event.persisted && setBusy(false));
