// The report's entry point.

import { byId } from "./dom.js";
import { showPrices, showResults } from "./results.js";

const shown = JSON.parse(byId("reply").textContent);
(shown.trades ? showPrices : showResults)(byId("results"), shown);
