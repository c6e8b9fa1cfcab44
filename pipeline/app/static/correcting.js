// Try a change to the step's fit, keep it as an override, exclude steps, and undo.
import { post } from "./api.js";
import { runJob } from "./busy.js";
import { byId, element, oneAtATime, showProblem } from "./page.js";
import { canCorrect, geometry, isChanged, listen, state, update } from "./state.js";
import { goTo } from "./stepping.js";
import { loadTest } from "./store.js";

const NUMBERS = ["angle_deg", "order", "r_inner_mm", "r_outer_mm", "a_mm"];

const refit = oneAtATime(async () => {
  const { step, change } = state;
  if (!isChanged()) return;
  const trial = await post("api/trial", { step: step.number, change });
  if (isChanged() && state.step.number === step.number) update({ trial: { ...trial, change } });
});

// Take a typed value into the change. An emptied box gives that setting back to the stored fit.
function take(name, value) {
  const change = { ...state.change, [name]: value };
  if ([value].flat().some(Number.isNaN)) delete change[name];
  update(Object.keys(change).length ? { change } : { change, trial: null });
}

function showNumber(id, value, isOwn) {
  const input = byId(id);
  input.classList.toggle("changed", isOwn);
  if (input.dataset.typing) return;
  input.value = Number.isFinite(value) ? Number(value.toFixed(isOwn ? 6 : 3)) : "";
}

function advice() {
  if (state.test.cannot_correct) return state.test.cannot_correct;
  if (state.step.mark === "excluded") return "This step is excluded. Undo that below to have it back.";
  if (state.change.tip_mm && geometry().angle_deg === undefined) {
    return "If that gives no fit, type the direction too: 0 is to the right, and 90 is up.";
  }
  if (state.change.tip_mm) return "The crack length will be measured to this tip, so put it where the crack really ends.";
  if (isChanged()) return "The change holds for all the cycle's frames that share this tip.";
  if (state.step.mark === "reference") return "This frame is its cycle's reference, so it has no fit.";
  if (!state.step.tips.length) return "No tip was found. Choose Place tip, and click on it.";
  const which = state.step.tips.length > 1 ? state.step.tips[0].name.toLowerCase() : "the tip";
  return `Drag ${which} or its annulus, or type a value.`;
}

function showForm() {
  const now = geometry();
  showNumber("tip_x", now.tip_mm?.[0], "tip_mm" in state.change);
  showNumber("tip_y", now.tip_mm?.[1], "tip_mm" in state.change);
  for (const name of NUMBERS) showNumber(name, now[name], name in state.change);
  byId("correcting-note").textContent = advice();
  byId("correction").hidden = !canCorrect();
  byId("keep").hidden = byId("discard").hidden = !isChanged();
  // A crack that has no K can still be given its length.
  const isLengthAlone = Object.keys(state.change).join() === "a_mm" && state.step.tips.length > 0;
  const hasFit = state.trial?.change === state.change && !state.trial.refusal;
  byId("keep").disabled = !hasFit && !isLengthAlone;
  byId("exclude-step").hidden = isChanged();
  byId("exclude-cycle").hidden = isChanged() || !state.step.cycle;
}

async function rewriteStore(address, body) {
  try {
    await runJob(address, { revision: state.test.revision, ...body });
    byId("reason").value = "";
  } catch (error) {
    showProblem(error);
  }
  await loadTest().catch(showProblem);
}

function keep(change, scope = "step") {
  const reason = byId("reason");
  reason.setCustomValidity(reason.value.trim() ? "" : "Say why. The reason is kept with the results.");
  if (!reason.reportValidity()) return;
  rewriteStore("api/keep", { step: state.step.number, scope, change, reason: reason.value.trim() });
}

const undo = (index) => rewriteStore("api/undo", { index });

function overrideItem({ words, step, reason }, index) {
  const link = element("a", { href: `#${step}`, title: `Go to step ${step}` }, words);
  link.onclick = (event) => {
    event.preventDefault();
    goTo(step);
  };
  const text = element("div", {}, step ? link : words, element("p", { className: "quiet" }, reason));
  return element("li", {}, text, element("button", { onclick: () => undo(index) }, "Undo"));
}

listen(["change"], refit);
listen(["step", "change", "trial"], showForm);
listen(["test"], () => {
  const overrides = state.test.overrides;
  byId("overrides").replaceChildren(...overrides.map(overrideItem));
  byId("override-count").textContent = overrides.length || "none";
  byId("undo").disabled = overrides.length === 0;
});

for (const input of byId("geometry").querySelectorAll("input")) {
  input.oninput = () => (input.dataset.typing = "yes");
  input.onblur = () => delete input.dataset.typing;
  input.onchange = () => {
    delete input.dataset.typing;
    if (NUMBERS.includes(input.id)) return take(input.id, input.valueAsNumber);
    const tip = [byId("tip_x").valueAsNumber, byId("tip_y").valueAsNumber];
    const isHalfTyped = !geometry().tip_mm && tip.some(Number.isNaN);
    if (!isHalfTyped) take("tip_mm", tip);
  };
}
byId("reason").oninput = () => byId("reason").setCustomValidity("");
byId("keep").onclick = () => keep(state.change);
byId("discard").onclick = () => update({ change: {}, trial: null });
byId("exclude-step").onclick = () => keep({ exclude: true });
byId("exclude-cycle").onclick = () => keep({ exclude: true }, "cycle");
byId("undo").onclick = () => undo(state.test.overrides.length - 1);
