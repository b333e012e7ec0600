// What print.css cannot do. These listeners come before the charts' own, which then draw in the colours for paper.

const isPrinting = () => document.documentElement.classList.contains("printing");

function showEveryRow() {
  for (const more of document.querySelectorAll(".scroll > button")) {
    while (!more.hidden) more.click();
  }
}

window.addEventListener("beforeprint", () => {
  document.documentElement.classList.add("printing");
  showEveryRow();
});
window.addEventListener("afterprint", () => document.documentElement.classList.remove("printing"));
