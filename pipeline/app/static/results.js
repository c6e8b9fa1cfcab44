// The step's values with their error bars, beside those of any trial, and its warnings.
import { byId, element } from "./page.js";
import { isChanged, listen, state } from "./state.js";

const WORDS = {
  ok: "Measured",
  note: "Note",
  caution: "Caution",
  do_not_use: "Do not use",
  failed: "No result",
  excluded: "Excluded",
  reference: "Reference",
};

function rowHeading({ symbol, unit, meaning }) {
  const [base, index] = symbol.split("_");
  const name = index ? [base, element("sub", {}, index)] : [base];
  return element("th", { title: meaning }, ...name, " ", element("small", {}, unit));
}

function showValues() {
  const tips = state.step.tips;
  const columns = tips.map(({ name, values }) => ({ name: tips.length > 1 ? name : "Stored", values }));
  if (isChanged()) {
    columns.splice(1, 0, { name: "Trial", values: state.trial?.values ?? {}, className: "trial" });
  }
  const cells = (tag, text) =>
    columns.map((column) => element(tag, { className: column.className ?? "" }, text(column)));
  const rows = state.test.values
    .filter(({ name }) => columns.some(({ values }) => values[name]))
    .map((value) => {
      const own = cells("td", ({ values }) => values[value.name] || "–");
      return element("tr", { id: `value-${value.name}` }, rowHeading(value), ...own);
    });
  const heading = element("tr", {}, element("th"), ...cells("th", ({ name }) => name));
  byId("values").replaceChildren(heading, ...rows);
  byId("values").hidden = rows.length === 0;
}

function warningItem({ grade, words, advice }) {
  const badge = element("span", { className: `badge ${grade}` }, WORDS[grade]);
  const mend = advice ? [element("p", { className: "quiet" }, `Try: ${advice}`)] : [];
  return element("li", {}, badge, words, ...mend);
}

function showWarnings() {
  const { refusal, warnings } = state.trial ?? {};
  const words = refusal ?? (warnings ? "Not kept yet. Any warnings below are the trial's." : "Refitting…");
  Object.assign(byId("trial-note"), { textContent: words, className: refusal ? "refused" : "", hidden: !isChanged() });
  byId("warnings").replaceChildren(...(warnings ?? state.step.warnings).map(warningItem));
}

listen(["step"], () => {
  const { number, image, cycle, load_N, mark } = state.step;
  byId("step-title").textContent = `Step ${number}`;
  Object.assign(byId("verdict"), { textContent: WORDS[mark], className: `badge ${mark}` });
  const facts = [image, cycle && `cycle ${cycle}`, load_N && `${load_N} N`];
  byId("step-facts").textContent = facts.filter(Boolean).join(" · ");
});
listen(["step", "change", "trial"], () => {
  showValues();
  showWarnings();
  byId("values").classList.toggle("waiting", state.trial?.change !== state.change);
});
