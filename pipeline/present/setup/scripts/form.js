// The form: filling it from the settings, checking it as `cracktip run` will, and what it changes.
"use strict";

// Positions are in pixels on a picture, and in mm on exported fields.
const UNIT = given.pictures.reference ? "px" : "mm", OTHER_UNIT = UNIT === "px" ? "mm" : "px";
const SCALE = UNIT === "px" ? "images.mm_per_px" : "fields.mm_per_px";
const DATUM = `specimen.datum_${UNIT}`, OTHER_DATUM = `specimen.datum_${OTHER_UNIT}`;
const TIP_HINT = `tip.hint_${UNIT}`, TIP_POSITION = `tip.position_${UNIT}`;
const MODULI = ["material.E1_MPa", "material.E2_MPa", "material.G12_MPa"];
const CONSTANTS = {
  isotropic: ["material.E_MPa", "material.nu"],
  orthotropic: [...MODULI, "material.nu12", "material.axis_deg"],
};
const SECOND_NUMBERS = ["second_material.E_MPa", "second_material.nu", "second_material.yield_MPa"];
const ANY_SIGN = [
  "material.nu", "material.nu12", "material.axis_deg", "second_material.nu", "specimen.datum_length_mm",
  "loads.time_offset_s", "loads.reference_N", "loads.N_per_V", "loads.ratio",
];
const NUMBERS = [
  ...CONSTANTS.orthotropic,
  "distance", SCALE, "material.E_MPa", "material.nu", "material.yield_MPa", "material.density_kg_m3",
  ...SECOND_NUMBERS,
  "specimen.width_mm", "specimen.thickness_mm", "specimen.datum_length_mm", "camera.distance_mm",
  "loads.frame_interval_s", "loads.time_offset_s", "loads.reference_N", "loads.N_per_V", "loads.ratio",
];
const FILES = ["loads.file", "hardening.curve"];
const POINTS = [DATUM, "tip"];
const CHOICES = [
  "material-kind", "material.state", "specimen.type", "camera.lens", "tip-use",
  "crack-kind", ...FILES, "loads.unit", "fields.unit", "fields.y_axis",
];
const TEXTS = ["camera.calibration", "loads.column", "loads.cycle_column"];
const ENTRIES = [...CHOICES, ...NUMBERS, ...POINTS, ...TEXTS].filter(byId);
const TIP_KEYS = ["tip.hint_px", "tip.hint_mm", "tip.position_px", "tip.position_mm"];

const toNumber = (text) => (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text) : NaN);
const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);

// How far a point is from the frame or the field, which is 0 inside it.
function distanceOutside(point) {
  return apart(point, point.map((at, axis) => Math.min(Math.max(at, given.bounds[axis][0]), given.bounds[axis][1])));
}
const inFrame = (point) => distanceOutside(point) === 0;

// An entry's value: null if it is empty or switched off, and NaN if it cannot be read.
function valueOf(id) {
  const text = byId(id).value.trim();
  if (!text || byId(id).disabled) return null;
  if (NUMBERS.includes(id)) return Number.isFinite(toNumber(text)) ? toNumber(text) : NaN;
  if (!POINTS.includes(id)) return text;
  const point = text.split(/\s*,\s*|\s+/).map(toNumber);
  return point.length === 2 && point.every(Number.isFinite) ? point : NaN;
}

function setValue(id, value) {
  byId(id).value = Array.isArray(value) ? value.join(", ") : (value ?? "");
}

// Select what the settings say, which may be spelt C(T) or "Plane stress", or not be on offer.
function choose(id, value) {
  const select = byId(id), options = [...select.options];
  const bare = (text) => (FILES.includes(id) ? text : String(text).toLowerCase().replace(/[^a-z]/g, ""));
  const known = value === undefined ? options[0] : options.find((option) => bare(option.value) === bare(value));
  (known ?? select.appendChild(new Option(value, value))).selected = true;
}

const isPlaneStrain = (state) => /strain/i.test(state ?? "");
const hasSection = (name) => given.statements.some(({ table }) => table === name);

const readForm = () => Object.fromEntries(ENTRIES.map((id) => [id, valueOf(id)]));

// Fill the form, and return what it then holds.
function fillForm() {
  const values = given.values, use = TIP_POSITION in values ? TIP_POSITION : TIP_HINT;
  const kind = CONSTANTS.orthotropic.some((key) => key in values) ? "orthotropic" : "isotropic";
  const crack = hasSection("second_material") ? "interface" : "within";
  const all = { ...values, tip: values[use], "tip-use": use, "material-kind": kind, "crack-kind": crack };
  for (const id of ENTRIES) (CHOICES.includes(id) ? choose : setValue)(id, all[id]);
  const inOtherUnit = { [DATUM]: values[OTHER_DATUM], tip: values[`tip.hint_${OTHER_UNIT}`] ?? values[`tip.position_${OTHER_UNIT}`] };
  for (const [id, point] of Object.entries(inOtherUnit)) {
    byId(id).dataset.hint ??= byId(id).placeholder;
    byId(id).placeholder = point ? `${point} ${OTHER_UNIT}` : byId(id).dataset.hint;
  }
  for (const id of ENTRIES) byId(id).disabled = false;
  return readForm();
}

// Show the constants of the chosen kind of material, and switch the others off.
function showConstants() {
  const kind = byId("material-kind").value;
  const show = (id, shown) => {
    const own = byId(id), unit = own.tagName === "INPUT" ? [own.nextElementSibling] : [];
    own.disabled = !shown;
    for (const part of [own, own.labels[0], ...unit]) part.hidden = !shown;
  };
  for (const [name, ids] of Object.entries(CONSTANTS)) for (const id of ids) show(id, name === kind);
  show("material.state", kind === "isotropic");
  const bonded = byId("crack-kind").value === "interface";
  byId("second-material").hidden = !bonded;
  for (const id of SECOND_NUMBERS) byId(id).disabled = !bonded;
}

function scaleNeeded(form) {
  if (UNIT === "mm") return form["fields.unit"] ? form["fields.unit"] === "px" : given.scaleAsked;
  const file = form["camera.calibration"];
  return !file || (given.lensOnly && file === given.values["camera.calibration"]);
}

// The faults of the constants in one section of the settings, whose moduli have these keys.
function constantsProblems(form, section, moduli) {
  const E = Math.max(...moduli.map((id) => form[id] || 0));
  const nu = form[`${section}.nu`], strength = form[`${section}.yield_MPa`];
  const unit = (value) =>
    (value > 0 && (E < 700 || value < E / 400) && !given.values[`${section}.soft`] &&
      `That looks like GPa: write ${value * 1000}.`) ||
    (value > 1.5e6 && "That is stiffer than diamond: give it in MPa.");
  return {
    ...Object.fromEntries(moduli.map((id) => [id, unit(form[id])])),
    [`${section}.nu`]: (nu < 0 || nu >= 0.5) && "It must be from 0 to below 0.5.",
    [`${section}.yield_MPa`]:
      E > 0 && strength > 0 && !(E / 20000 < strength && strength < E / 2) &&
      "That cannot go with the modulus: give both in MPa.",
  };
}

// Why the settings do not allow a second material, or false if they do.
function interfaceProblem(form) {
  if (form["material-kind"] === "orthotropic") return "Both materials of an interface must be isotropic.";
  const values = given.values, zoneIsSet = Object.keys(values).some((key) => key.startsWith("zone."));
  const obstacle =
    ("hardening.n" in values && "[hardening]") ||
    (values["fit.body"] === "plate" && 'fit.body = "plate"') ||
    (values["zone.equivalent"] === "hooke" && 'zone.equivalent = "hooke"') ||
    (zoneIsSet && !("zone.strain" in values) && "a [zone] with no strain");
  return obstacle && `An interface cannot go with ${obstacle}. Remove that from experiment.toml.`;
}

function materialProblems(form) {
  const sheet = form["material-kind"] === "orthotropic", bonded = form["crack-kind"] === "interface";
  return {
    ...constantsProblems(form, "material", ["material.E_MPa", ...MODULI]),
    ...constantsProblems(form, "second_material", ["second_material.E_MPa"]),
    "material.nu12":
      form["material.E1_MPa"] > 0 && form["material.nu12"] ** 2 * form["material.E2_MPa"] >= form["material.E1_MPa"] &&
      "It must be under √(E1/E2).",
    "crack-kind": bonded && interfaceProblem(form),
    "hardening.curve": (sheet || bonded) && "A tensile curve is for a crack in one isotropic material.",
    "material.density_kg_m3": bonded && "The density is for a crack that runs in one material. Leave it empty.",
  };
}

function loadsProblems(form) {
  return {
    "loads.ratio": form["loads.ratio"] >= 1 && "It must be under 1: R is the least load over the greatest.",
    "loads.frame_interval_s":
      "loads.frame_times" in given.values && "The settings already give the times, in loads.frame_times.",
  };
}

// Whether an entry holds a point outside the frame. A field's bounds hold only as it was first read.
function isOutside(id, form) {
  const reread = UNIT === "mm" && [SCALE, "fields.unit", "fields.y_axis"].some((key) => form[key] !== first[key]);
  return Array.isArray(form[id]) && Boolean(given.bounds) && !reread && !inFrame(form[id]);
}

// A notch root may be out of view, so a datum there is taken once the user has said that it is meant.
const outsideIsMeant = (form) => [String(first[DATUM]), state.meantOutside].includes(String(form[DATUM]));

function positionProblems(form) {
  const range = (axis) => given.bounds[axis].map((at) => (UNIT === "px" ? Math.trunc(at) + 0 : Number(at.toPrecision(4)))).join(" to ");
  const outside = () =>
    UNIT === "px"
      ? `That is outside the frame, which has columns ${range(0)} and rows ${range(1)}.`
      : `That is outside the field, which has x from ${range(0)} and y from ${range(1)} mm.`;
  const typed = (id) => String(form[id]) !== String(first[id]);
  const mmPerUnit = UNIT === "px" ? form[SCALE] : 1, width = form["specimen.width_mm"];
  const problems = {};
  if (isOutside(DATUM, form) && !outsideIsMeant(form)) problems[DATUM] = outside();
  if (isOutside(DATUM, form) && typed(DATUM) && width > 0 && distanceOutside(form[DATUM]) * mmPerUnit > width) {
    problems[DATUM] = `${outside()} It is further from there than the specimen is wide.`;
  }
  if (isOutside("tip", form) && (typed("tip") || form["tip-use"] === TIP_POSITION)) problems.tip = outside();
  return problems;
}

// What is wrong with each entry that has a fault; "" means only that it is still to be filled in.
function problemsOf(form) {
  const length = form["specimen.datum_length_mm"], width = form["specimen.width_mm"];
  const datum = form[DATUM] || given.values[OTHER_DATUM];
  const problems = {
    ...materialProblems(form),
    ...loadsProblems(form),
    ...positionProblems(form),
    "specimen.datum_length_mm":
      (length < 0 && "It cannot be negative.") || (width > 0 && length > width && "That is more than the width."),
  };
  const needed = {
    [SCALE]: scaleNeeded(form),
    ...Object.fromEntries(CONSTANTS[form["material-kind"]].map((id) => [id, true])),
    "material.yield_MPa": "hardening.n" in given.values && !form["hardening.curve"],
    "second_material.E_MPa": form["crack-kind"] === "interface",
    "second_material.nu": form["crack-kind"] === "interface",
    "specimen.width_mm": form["specimen.type"],
    "specimen.thickness_mm": form["specimen.type"] || form[DATUM] || given.values["fit.body"] === "plate",
    [DATUM]: length !== null && !datum,
    "specimen.datum_length_mm": form[DATUM] || (form["specimen.type"] && datum),
    "camera.calibration": "images.second_files" in given.values,
  };
  for (const id of ENTRIES) {
    const value = form[id];
    if (value === null) problems[id] = needed[id] ? "" : false;
    else if (Number.isNaN(value)) {
      problems[id] = POINTS.includes(id) ? `Write it as ${UNIT === "px" ? "column, row" : "x, y"}.` : "Write a number, with a point for decimals and no unit.";
    } else if (NUMBERS.includes(id) && !ANY_SIGN.includes(id) && value <= 0) problems[id] = "It must be more than 0.";
  }
  return Object.fromEntries(Object.entries(problems).filter(([, words]) => typeof words === "string"));
}

// The keys to set, or with null to remove, for what differs from the form as it was first filled.
function changesOf(form, first) {
  const differs = (id) => String(form[id]) !== String(first[id]);
  const changes = {};
  for (const id of ENTRIES.filter((id) => id.includes("."))) {
    if (differs(id) || (form[id] === null && !(id in given.values))) changes[id] = form[id];
  }
  if (form[DATUM] || form["specimen.datum_length_mm"] === null) changes[OTHER_DATUM] = null;
  if (differs("specimen.type")) changes["specimen.geometry_factor"] = null;
  if (!form["specimen.thickness_mm"]) changes.specimen = null;
  if (form["crack-kind"] !== "interface") changes.second_material = null;
  else if (isPlaneStrain(form["material.state"]) !== isPlaneStrain(given.values["second_material.state"])) {
    changes["second_material.state"] = form["material.state"]; // both sides are in one state
  }
  if (differs("hardening.curve")) {
    // A curve replaces a law, and the keys that say how to read a curve go with it.
    if (form["hardening.curve"]) Object.assign(changes, { "hardening.n": null, "hardening.alpha": null });
    else changes.hardening = null;
  }
  if (differs("tip") || (form.tip && differs("tip-use"))) {
    for (const key of TIP_KEYS) changes[key] = key === form["tip-use"] ? form.tip : null;
    if (!changes[TIP_POSITION]) changes["tip.angle_deg"] = null;
  }
  return changes;
}

// The settings that these changes remove although the form has no entry that shows them.
function unseenRemovals(changes) {
  const shown = [...ENTRIES, TIP_HINT, TIP_POSITION, "images.mask"];
  const removed = (key) => changes[key] === null || changes[key.split(".")[0]] === null;
  return Object.keys(given.values).filter((key) => removed(key) && !shown.includes(key));
}
