// Draws each experiment once it is open, and opens whatever a link leads to.
const drawnExperiments = new Set();

function showExperiment(element) {
  if (drawnExperiments.has(element)) return;
  drawnExperiments.add(element);
  const experiment = experiments.get(element.dataset.name);
  element.querySelectorAll(".place").forEach((place, i) => drawStrip(place, experiment.strips[i], experiment.replay));
  element.querySelectorAll(".fit").forEach((card, i) => {
    if (experiment.worstFits[i].drawn?.length) drawOneFit(card, experiment.worstFits[i]);
  });
  showList(element.querySelector(".groups").parentNode, experiment);
}

// A browser may fill a form in again after Back, and says nothing of that to the list.
function syncFilters(root) {
  for (const form of root.querySelectorAll(".experiment form")) form.dispatchEvent(new Event("input"));
}

function reveal(hash) {
  const target = document.getElementById(decodeURIComponent(hash.slice(1)));
  const element = target?.closest(".experiment");
  if (!element) return;
  element.open = true;
  showExperiment(element);
  if (target === element) {
    element.querySelector("form").reset();
    syncFilters(element);
  }
  target.scrollIntoView();
}

for (const element of document.querySelectorAll(".experiment")) {
  if (element.matches("details")) element.addEventListener("toggle", () => element.open && showExperiment(element));
  else showExperiment(element);
}
document.querySelectorAll(".comparison").forEach((section, i) => showComparison(section, data.comparisons[i]));
document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  if (link) reveal(link.hash);
});
addEventListener("hashchange", () => reveal(location.hash));
addEventListener("pageshow", (event) => {
  if (event.persisted) return;
  syncFilters(document);
  reveal(location.hash);
});
