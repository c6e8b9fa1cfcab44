// The review page. Each module wires up its own part, and they meet in state.js.
import "./stepping.js";
import "./colours.js";
import "./pointer.js";
import "./results.js";
import "./correcting.js";
import "./exporting.js";
import "./tabs.js";
import { byId, hideProblem, showProblem } from "./page.js";
import { loadTest } from "./store.js";

byId("dismiss").onclick = hideProblem;
loadTest().catch(showProblem);
