// The one chart, drawn by Plotly. Plotly reads labels as markup, so it is given no text of the user's.
import { byId, element } from "./page.js";
import { listen, state } from "./state.js";
import { goTo } from "./stepping.js";

const COLOURS = ["#0072b2", "#009e73", "#cc79a7", "#56b4e9", "#000000"];
const MARKERS = {
  ok: { symbol: "circle" },
  caution: { symbol: "diamond", color: "#e69f00", name: "Caution" },
  do_not_use: { symbol: "x", color: "#c5221f", name: "Do not use" },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]],
};

const chart = byId("chart");
const ring = element("div", { id: "ring", hidden: true });
let library;
let drawn = [];

// The library is large, so it is fetched only once a chart is wanted.
function loadLibrary() {
  return (library ??= new Promise((onload, reject) => {
    const onerror = () => reject(new Error("The chart library could not be loaded."));
    document.head.append(element("script", { src: "library/plotly.js", onload, onerror }));
  }));
}

// All the error bars as one broken line, which is drawn far faster than thousands of bars.
function errorBars({ x, y, std }, color) {
  return {
    x: x.flatMap((at) => [at, at, null]),
    y: y.flatMap((at, row) => (at === null || std[row] === null ? [null, null, null] : [at - std[row], at + std[row], null])),
    mode: "lines",
    line: { color, width: 1 },
    hoverinfo: "skip",
    showlegend: false,
  };
}

function markers({ x, y, steps, name }, color, mark, isNamed) {
  const rows = [...steps.keys()].filter((row) => {
    const own = state.test.marks[steps[row] - 1];
    return y[row] !== null && (own in MARKERS ? own : "ok") === mark;
  });
  const pick = (values) => rows.map((row) => values[row]);
  const { name: grade, symbol, color: ofGrade = color } = MARKERS[mark];
  return {
    x: pick(x),
    y: pick(y),
    customdata: pick(steps),
    name: [isNamed && name, grade].filter(Boolean).join(", "),
    showlegend: isNamed || Boolean(grade),
    mode: "markers",
    marker: { symbol, color: isNamed ? color : ofGrade, size: steps.length > 300 ? 4 : 7 },
    hovertemplate: "Step %{customdata}<br>%{x:.6~g}, %{y:.5~g}<extra></extra>",
  };
}

function tracesOf(series, index, all) {
  const color = COLOURS[index % COLOURS.length];
  const { x, y, std, steps, isJoined } = series;
  const line = { x, y, mode: "lines", line: { color, width: steps ? 1 : 2 }, showlegend: false };
  if (!steps) return [{ ...line, hovertemplate: "%{x:.4~g}, %{y:.5~g}<extra></extra>" }];
  return [
    ...(isJoined ? [{ ...line, opacity: 0.35, hoverinfo: "skip" }] : []),
    ...(std ? [errorBars(series, color)] : []),
    ...Object.keys(MARKERS).map((mark) => markers(series, color, mark, all.length > 1)),
  ];
}

function axis({ title, isLog }) {
  return {
    title: { text: title, standoff: 6 },
    type: isLog ? "log" : "linear",
    dtick: title === "step" && !isLog && state.test.marks.length < 12 ? 1 : undefined, // no half steps
    automargin: true,
    exponentformat: "power",
    minexponent: 5,
    gridcolor: "#e8ebee",
    zerolinecolor: "#c5cad0",
  };
}

// Ring the step on show. The ring lies over the chart, as redrawing that would slow each step.
function placeRing() {
  const series = drawn.find(({ steps }) => steps?.includes(state.step.number));
  const row = series?.steps.indexOf(state.step.number);
  ring.hidden = !series || series.x[row] === null || series.y[row] === null;
  if (ring.hidden) return;
  const area = chart.querySelector(".nsewdrag").getBoundingClientRect();
  const corner = chart.getBoundingClientRect();
  const shareOf = (value, { type, range: [from, to] }) =>
    ((type === "log" ? Math.log10(value) : value) - from) / (to - from);
  const shares = [shareOf(series.x[row], chart.layout.xaxis), shareOf(series.y[row], chart.layout.yaxis)];
  ring.hidden = !shares.every((share) => share >= 0 && share <= 1);
  ring.style.left = `${area.left - corner.left + shares[0] * area.width}px`;
  ring.style.top = `${area.bottom - corner.top - shares[1] * area.height}px`;
}

export function showNoChart(words) {
  Object.assign(byId("no-chart"), { textContent: words, hidden: false });
}

// Draw series of {x, y}, each perhaps with `std`, `name`, `isJoined`, and the `steps` of its points.
export async function showChart(series, xAxis, yAxis) {
  await loadLibrary();
  const isFirst = !chart.layout;
  const layout = {
    xaxis: axis(xAxis),
    yaxis: axis(yAxis),
    margin: { l: 60, r: 20, t: 8, b: 40 },
    font: { family: "system-ui, sans-serif", size: 12 },
    legend: { y: 0.5 },
    hovermode: "closest",
    uirevision: JSON.stringify([xAxis, yAxis]),
  };
  await Plotly.react(chart, series.flatMap(tracesOf), layout, CONFIG);
  drawn = series;
  byId("no-chart").hidden = true;
  if (isFirst) {
    chart.on("plotly_click", ({ points: [point] }) => point.customdata && goTo(point.customdata));
    chart.on("plotly_afterplot", placeRing);
    chart.after(ring);
  }
  placeRing();
}

listen(["step"], placeRing);
