// Reads out a chart's values at the pointer, or where the arrow keys have gone.
"use strict";

{
  const tip = document.getElementById("readout");
  const cursor = document.getElementById("cursor");
  const figureOf = (event) => event.target.closest?.("[data-readout]");
  let index = null;

  const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
  const hide = () => {
    tip.hidden = cursor.hidden = true;
    index = null;
  };

  function show(figure, choose) {
    const { names, series } = JSON.parse(figure.dataset.readout);
    const box = figure.querySelector(".chart").getBoundingClientRect();
    index = Math.max(0, Math.min(names.length - 1, Math.floor(choose(names.length, box))));
    const known = series.filter(([, values]) => values[index] !== null);
    const cells = known.flatMap(([label, values]) => [
      element("span", label),
      element("b", values[index].toLocaleString("en")),
    ]);
    tip.replaceChildren(element("strong", names[index]), ...cells);
    tip.hidden = cursor.hidden = false;
    const x = box.left + ((index + 0.5) / names.length) * box.width;
    const left = x + tip.offsetWidth + 20 > innerWidth ? Math.max(x - tip.offsetWidth - 10, 0) : x + 10;
    const top = `${box.top + scrollY + 10}px`;
    Object.assign(cursor.style, { left: `${x}px`, top, height: `${box.height - 34}px` });
    Object.assign(tip.style, { left: `${left}px`, top });
  }

  document.addEventListener("pointermove", (event) => {
    const figure = figureOf(event);
    if (figure) show(figure, (count, box) => ((event.clientX - box.left) / box.width) * count);
    else hide();
  });
  document.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    const figure = figureOf(event);
    if (event.key === "Escape") hide();
    if (!figure || !step) return;
    event.preventDefault();
    show(figure, (count) => (index ?? count / 2) + step * (event.shiftKey ? 12 : 1));
  });
  document.addEventListener("focusout", hide);
}
