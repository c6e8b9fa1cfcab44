// Small tools for the page. Text only ever enters it as text, never as markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Fill a menu with [value, label] pairs, and choose the first of `preferred` that it has.
export function fillMenu(menu, choices, ...preferred) {
  menu.replaceChildren(...choices.map(([value, label]) => new Option(label, value)));
  const chosen = preferred.find((wish) => choices.some(([value]) => value === wish));
  if (chosen !== undefined) menu.value = chosen;
}

export const rounded = (value, digits = 4) => Number(value.toPrecision(digits));

export const withUnit = (name, unit) => (unit && unit !== "1" ? `${name} (${unit})` : name);

export function showProblem(error) {
  byId("problem-text").textContent = error.message;
  byId("problem").hidden = false;
}

export function hideProblem() {
  byId("problem").hidden = true;
}

// Wrap slow work so that one call runs at a time, and calls made meanwhile become a single one.
export function oneAtATime(work) {
  let running = false;
  let askedAgain = false;
  return async () => {
    askedAgain = true;
    if (running) return;
    running = true;
    while (askedAgain) {
      askedAgain = false;
      await work().catch(showProblem);
    }
    running = false;
  };
}
